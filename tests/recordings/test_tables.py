import re

import numpy as np
import pytest

from protocols.terms import WavefiveError
from tests.recordings.samples import (
    EXPECTED,
    code_channel,
    csv_text,
    eeg,
    onsets_of,
    read,
    samples_of,
    saved,
    spoiled_of,
)

CLEAN = csv_text()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
STEPS = np.arange(4000)
WAYS = {
    "semicolons": (EUROPEAN.replace("uV", "µV"), "cp1252"),
    "tabs": (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
    "spaces": (csv_text("time,C3_uV,C4_uV,marker").replace(",", "   "), "utf-8"),
    "quoted commas": (re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","), "utf-8-sig"),
    "titles": ("Ward 3, bed 2\n\n%Rate = 1000 Hz\n,,,\n" + CLEAN + ",,,\n\n", "utf-8"),
    "row of units": (csv_text("Time,C3,C4,Event\ns,uV,uV,"), "utf-8"),
    "milliseconds": (csv_text("time_ms,C3/uV,C4/uV,Trigger", STEPS), "utf-8"),
    "epoch times": (csv_text(times=1.7e9 + STEPS / 1000), "utf-8"),
    "dates": (re.sub(r"\n(?=\d)", "\n2024-05-01 10:00:0", CLEAN), "utf-8"),
    "empty markers": (CLEAN.replace(",0\n", ",\n").rstrip("\n"), "utf-8"),
    "worded markers": (re.sub(r",([12])\n", r",S  \1\n", CLEAN), "utf-8"),
    "a spoilt time": (CLEAN.replace("\n0.100000,", "\n#VALUE!,"), "utf-8"),
    "held markers": (csv_text(markers=code_channel(width=40) * 1.0), "utf-8"),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, way):
    found = read(saved(tmp_path / "a.csv", *WAYS[way]))
    assert (found.stream.names, found.stream.rate_hz) == (("C3", "C4"), 1000)
    assert np.allclose(samples_of(found), eeg(), atol=1e-4)
    assert onsets_of(found) == EXPECTED
    assert not spoiled_of(found)


def test_times_rounded_coarser_than_a_sample_still_give_the_rate(tmp_path):
    found = read(saved(tmp_path / "a.csv", csv_text(times=(STEPS / 4000).round(3))))
    assert found.stream.rate_hz == pytest.approx(4000, rel=1e-4)
    assert not spoiled_of(found)


def test_unlabelled_milliseconds_are_recognised_and_said(tmp_path):
    found = read(saved(tmp_path / "a.csv", csv_text(times=STEPS * 4)))
    assert found.stream.rate_hz == 250
    assert "read as ms" in found.warnings[0]


@pytest.mark.parametrize("first_column", ["time", "index"])
def test_a_rate_is_asked_for_where_the_table_does_not_settle_it(tmp_path, first_column):
    path = saved(tmp_path / "a.csv", csv_text(f"{first_column},C3 (uV),C4 (uV),marker", STEPS))
    with pytest.raises(WavefiveError, match="--rate"):
        read(path)
    found = read(path, rate_hz=500)
    assert (found.stream.rate_hz, found.stream.names) == (500, ("C3", "C4"))


def test_a_rate_that_contradicts_the_times_is_refused(tmp_path):
    with pytest.raises(WavefiveError, match="give 1000 Hz"):
        read(saved(tmp_path / "a.csv", CLEAN), rate_hz=2000)


def test_an_empty_cell_is_missing_and_a_word_is_refused(tmp_path):
    empty = re.sub(r"\n0\.100000,[^,]*", "\n0.100000,", CLEAN)
    assert np.argwhere(np.isnan(samples_of(read(saved(tmp_path / "a.csv", empty))))).tolist() == [
        [100, 0]
    ]
    with pytest.raises(WavefiveError, match="'oops' in data row 101"):
        read(saved(tmp_path / "a.csv", empty.replace("\n0.100000,", "\n0.100000,oops")))


def test_decimal_commas_between_commas_are_refused(tmp_path):
    with pytest.raises(WavefiveError, match="semicolons"):
        read(saved(tmp_path / "a.csv", CLEAN.replace(".", ",")))
