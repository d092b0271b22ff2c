from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.detection.epochs import Epocher
from protocols.evidence import Chunk, Events
from protocols.sound import Condition

RATE_HZ = 1000
ONSETS = np.arange(500.3, 4500, 100.7)
NOISE = (np.random.default_rng(0).normal(size=(5000, 2)) + 5000).astype(np.float32)


def chunk(samples, first, end, spoiled=()):
    onsets = ONSETS[(first <= ONSETS) & (end > ONSETS)]
    events = Events(Condition("1"), onsets, np.ones(len(onsets), int))
    return Chunk(first, samples[first:end], (events,), spoiled)


def cut(*chunks):
    epocher = Epocher(RATE_HZ, (10, 100), (-0.02, 0.08), 500)
    batches = [batch for each in chunks for batch in epocher.feed(each)]
    onsets = np.concatenate([batch.onsets_s for batch in batches]) * RATE_HZ
    return onsets, np.concatenate([batch.data for batch in batches]), epocher


@given(st.lists(st.integers(0, 5000), max_size=12))
def test_epochs_do_not_depend_on_chunking(cuts):
    parts = [chunk(NOISE, first, end) for first, end in pairwise([0, *sorted(cuts), 5000])]
    np.testing.assert_allclose(cut(*parts)[1], cut(chunk(NOISE, 0, 5000))[1], atol=1e-8)


def test_an_electrode_offset_does_not_reach_the_epochs():
    assert np.abs(cut(chunk(NOISE, 0, 5000))[1]).max() < 3


def test_epochs_are_read_between_samples():
    locked = np.sin(2 * np.pi * 3 * np.arange(5000) / 100.7)[:, None].astype(np.float32)
    assert cut(chunk(locked, 0, 5000))[1].std(axis=0).max() < 1e-3


@pytest.mark.parametrize("fault", ["nan", "spoiled", "gap"])
def test_no_epoch_is_cut_across_a_fault_and_later_ones_are_kept(fault):
    broken = NOISE.copy()
    broken[2000:2050, 1] = np.nan
    onsets, data, epocher = cut(
        *{
            "nan": [chunk(broken, 0, 5000)],
            "spoiled": [chunk(NOISE, 0, 5000, ((2000, 2050),))],
            "gap": [chunk(NOISE, 0, 2020), chunk(NOISE, 2050, 5000)],
        }[fault]
    )
    assert not ((onsets > 1945) & (onsets < 2250)).any()
    assert len(onsets) + epocher.dropped.total() == len(ONSETS) < len(onsets) + 5
    assert np.abs(data).max() < 3
