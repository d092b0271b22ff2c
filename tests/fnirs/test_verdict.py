from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.evidence import Chunk, Quantity
from protocols.fnirs.coupling import check_coupling
from protocols.fnirs.motion import correct_motion
from protocols.fnirs.optics import density_per_micromolar, haemoglobin_um, pathlength_factor
from protocols.fnirs.pairs import find_pairs
from protocols.fnirs.spatial import group_specificity
from protocols.fnirs.trace import Trace
from protocols.sound import Condition
from protocols.terms import Response, WavefiveError
from tests.fnirs.helpers import ONSETS_S, SOUND, analyse, light, recording, responses

PRESENT, ABSENT, INCONCLUSIVE = Response


@pytest.mark.parametrize("age_days", [2.0, 9000.0])
@pytest.mark.parametrize("short_channels", [True, False])
def test_a_response_is_present_and_is_never_a_screening_pass(age_days, short_channels):
    data = light(age_days=age_days, short_channels=short_channels, response_um=1.0)
    result = analyse(recording(*data), age_days=age_days)
    assert responses(result) == {"1": PRESENT}
    assert result.ears == ()


def test_the_papers_analyses_are_all_given_and_show_the_response():
    result = analyse(recording(*light(response_um=2)))
    figures, tables = {f.id: f for f in result.figures}, {t.id: t for t in result.tables}
    assert set(tables) == {"coupling", "glm", "cross-correlation", "spatial-specificity"}
    assert {"block-average", "sound-silence-correlation", "sound-silence-t-test"} < set(figures)
    first = figures["principal-components"].series[0]
    assert 4 < first.x[np.argmax(first.y)] < 10
    assert min(figures["light"].series[-1].y) < -0.3
    assert tables["spatial-specificity"].rows[0][4] < 0.001
    name, r, lag_s, *_ = tables["cross-correlation"].rows[0]
    assert (name, r > 0.4, 2 < lag_s < 8) == ("S1-D1", True, True)
    assert result.measures["beta_hbo_um:S1-D1"] > 2 * result.measures["beta_hbo_um:S3-D1"]
    assert result.measures["beta_hbr_um:S1-D1"] < 0
    assert len(result.model_dump_json()) < 300_000


def test_a_group_shows_spatial_specificity_on_the_channels_that_all_have():
    bad = [(), ("S2",), (), ()]
    results = [analyse(recording(*light(seed=n, bad_optodes=each))) for n, each in enumerate(bad)]
    (table,) = group_specificity(results)[1]
    _, _, df, error_df, p, _ = table.rows[0]
    assert (df, error_df, p < 0.01) == (6, 18, True)


def test_absent_needs_noise_low_enough_to_have_seen_a_response():
    assert responses(analyse(recording(*light((), noise=0.3, seed=2)))) == {"1": ABSENT}
    assert responses(analyse(recording(*light((), noise=4.0, seed=2)))) == {"1": INCONCLUSIVE}


@pytest.mark.parametrize("short_channels", [True, False])
@pytest.mark.parametrize("holds_s", [(100.0,), tuple(ONSETS_S - 6.0)])
def test_a_breath_hold_alone_is_not_a_response(short_channels, holds_s):
    for seed in range(3):
        data = light((), seed=seed, breath_holds_s=holds_s, short_channels=short_channels)
        assert responses(analyse(recording(*data)))["1"] is not PRESENT


def test_a_step_in_the_light_at_each_sound_is_not_a_response():
    stream, samples = light((), seed=2)
    for onset in (ONSETS_S * stream.rate_hz).astype(int):
        samples[onset : onset + 62, 1:6:2] *= 0.8
    assert responses(analyse(recording(stream, samples)))["1"] is not PRESENT


@pytest.mark.parametrize("value", [0.0, 1.0, np.nan, np.inf, -1.0])
def test_dead_signal_is_inconclusive(value):
    stream, samples = light()
    assert responses(analyse(recording(stream, np.full_like(samples, value)))) == {
        "1": INCONCLUSIVE
    }


def test_bad_channels_are_named_and_too_few_good_ones_are_inconclusive():
    result = analyse(recording(*light(bad_optodes=("S3",))))
    assert responses(result) == {"1": PRESENT}
    assert "These channels were left out: S3-D1 (no pulse)." in result.warnings
    result = analyse(recording(*light(bad_optodes=("D1", "S7"))))
    assert responses(result) == {"1": INCONCLUSIVE}
    assert "there are 3" in result.summary


@pytest.mark.parametrize("age_days", [2.0, None])
def test_an_infants_pulse_counts_as_coupling(age_days):
    stream, samples = light(age_days=2.0, noise=0.0, movements_per_minute=0)
    samples = samples * np.random.default_rng(0).lognormal(0, 0.003, samples.shape)
    pairs = [pair for pair in find_pairs(stream) if not pair.is_short]
    assert all(each.is_good for each in check_coupling(samples, pairs, stream.rate_hz, age_days))


def test_haemoglobin_input_gives_the_same_verdict_and_finds_the_bad_channel():
    stream, samples = light(bad_optodes=("S3",))
    values = [
        haemoglobin_um(-np.log(samples[:, pair.columns]), (760, 850), pair.distance_mm, (6, 6))
        for pair in find_pairs(stream)
    ]
    channels = tuple(
        replace(each, quantity=(Quantity.HBO_UM, Quantity.HBR_UM)[number % 2], wavelength_nm=None)
        for number, each in enumerate(stream.channels)
    )
    result = analyse(recording(replace(stream, channels=channels), np.hstack(values)))
    assert responses(result) == {"1": PRESENT}
    assert "These channels were left out: S3-D1 (no pulse)." in result.warnings


def test_a_response_to_silent_trials_withdraws_the_verdict():
    silence = Condition("silence", stimulus="silence")
    onsets_s = {SOUND: ONSETS_S[::2], silence: ONSETS_S[1::2]}
    heard = analyse(recording(*light(ONSETS_S[::2], response_um=2), onsets_s))
    assert responses(heard) == {"1": PRESENT, "silence": INCONCLUSIVE}
    both = analyse(recording(*light(response_um=2), onsets_s))
    assert responses(both) == {"1": INCONCLUSIVE, "silence": INCONCLUSIVE}
    assert "silent trials" in both.summary


def test_a_response_to_a_loud_sound_is_not_credited_to_a_soft_one():
    levels = {Condition(str(db), level_db=db): ONSETS_S[n:9:3] for n, db in enumerate((50, 70, 90))}
    found = responses(analyse(recording(*light(ONSETS_S[2:9:3], response_um=3), levels)))
    assert found["50"] is not PRESENT
    assert found["70"] is not PRESENT


def test_trials_in_a_spoiled_span_are_rejected():
    (condition,) = analyse(recording(*light(), spoiled=((200, 800),))).conditions
    assert (condition.sweeps, condition.rejected_sweeps, condition.response) == (9, 2, PRESENT)


def test_files_join_only_if_their_channels_match():
    first, second = recording(*light()), recording(*light(seed=1))
    assert analyse(first, second).conditions[0].sweeps == 22
    with pytest.raises(WavefiveError, match="--each"):
        analyse(first, recording(*light(short_channels=False)))


def test_motion_correction_removes_a_jump_and_leaves_a_slow_wave():
    times_s = np.arange(1200) / 10
    clean = (np.sin(times_s / 5) + 0.1 * np.sin(7 * times_s))[:, None]
    assert np.ptp((correct_motion(clean, 10.0)[0] - clean)[30:]) < 1e-9
    corrected, kept = correct_motion(clean + 8 * (times_s > 55)[:, None], 10.0)
    # The wave itself moves by up to 0.5 during the cut.
    assert np.ptp((corrected - clean)[30:]) < 0.5
    assert not kept[551]


def test_the_pathlength_grows_with_age():
    assert pathlength_factor(740, 28 * 365.25) == pytest.approx(6.255, abs=0.001)
    assert pathlength_factor(740, 0) == pytest.approx(5.30, abs=0.01)


@pytest.mark.parametrize("wavelengths_nm", [(850, 852), (76, 850)])
def test_wavelengths_that_cannot_serve_are_refused(wavelengths_nm):
    with pytest.raises(WavefiveError, match="wavelengths"):
        density_per_micromolar(wavelengths_nm, 30, (6, 6))


@given(cuts=st.lists(st.integers(0, 500), max_size=6), rate_hz=st.sampled_from([5.0, 50.0, 250.0]))
def test_a_trace_does_not_depend_on_how_it_was_chunked(cuts, rate_hz):
    stream, samples = STREAM, SAMPLES[:500]
    whole, parts = (Trace(replace(stream, rate_hz=rate_hz)) for _ in range(2))
    whole.feed(Chunk(0, samples))
    for first, part in zip([0, *sorted(cuts)], np.split(samples, sorted(cuts)), strict=True):
        parts.feed(Chunk(first, part))
    np.testing.assert_allclose(parts.samples(), whole.samples())


def test_a_long_pause_is_shortened_and_onsets_stay_with_their_samples():
    trace = Trace(STREAM)
    trace.feed(Chunk(0, SAMPLES[:100]))
    events = next(recording(STREAM, SAMPLES, {SOUND: [8000.8]}).chunks()).events
    trace.feed(Chunk(100_000, SAMPLES[100:200], events))
    assert trace.duration_s == 46
    assert (trace.samples()[round(trace.onsets_s[SOUND][0] * 12.5)] == SAMPLES[110]).all()


STREAM, SAMPLES = light()
