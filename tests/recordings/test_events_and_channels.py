import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from device_service.recordings.event_codes import parse_event, plain_code
from device_service.recordings.options import ReadOptions
from device_service.recordings.reading import read_files
from protocols.sound import Condition
from protocols.terms import Ear, Scale, WavefiveError
from tests.recordings.samples import (
    CODES,
    EXPECTED,
    ONSETS,
    code_channel,
    eeg,
    onsets_of,
    read,
    samples_of,
    write_edf,
)


@pytest.fixture
def edf(tmp_path):
    return write_edf(tmp_path / "a.edf")


def test_every_key_of_an_event_is_read():
    meaning = parse_event(
        "S  1:Ear=Right, stimulus=pip,level=32,5,polarity=-,frequency=2000,"
        "modulation=40,duration=.1"
    )
    assert meaning.condition == Condition("S  1", Ear.RIGHT, "pip", 32.5, Scale.NHL, 2000, 40, 0.1)
    assert meaning.polarity == -1
    assert parse_event("1:stimulus=tone,level=40").condition.scale is None


@pytest.mark.parametrize(
    "text", ["", "ear=left", "1:ear=up", "1:level=nan", "1:colour=red", "1:ear=left,ear=right"]
)
def test_a_wrong_event_is_refused(text):
    with pytest.raises(WavefiveError, match="--event"):
        parse_event(text)


@given(st.integers(0, 65535))
def test_a_code_matches_its_spellings_and_no_other(code):
    spellings = [f"S{code:3}", f"Stimulus/S{code:3}", f"{code}.0", f" {code:05}"]
    assert {plain_code(text) for text in spellings} == {str(code)}
    assert str(code) not in {plain_code(f"Response/R{code:3}"), plain_code(f"S{code}1")}


def test_codes_that_differ_only_in_polarity_form_one_condition(edf):
    found = read(edf, "1:ear=left,polarity=+", "2:ear=left,polarity=-")
    assert onsets_of(found) == {"1,2": ONSETS.tolist()}
    assert onsets_of(found, "polarities") == {"1,2": (3 - 2 * CODES).tolist()}
    assert onsets_of(read(edf, "1:ear=left,polarity=+", "2:ear=right,polarity=-")) == EXPECTED


def test_with_no_event_each_code_is_its_own_unknown_condition(edf):
    assert read(edf).conditions == (Condition("1"), Condition("2"))


def test_a_code_that_is_not_in_the_file_is_refused_with_those_that_are(edf):
    with pytest.raises(WavefiveError, match=r"no event '3'.*'1' \(7\), '2' \(6\)"):
        read(edf, "1:ear=left", "3:ear=right")


@pytest.fixture
def series(tmp_path):
    """Reads three files, which hold the codes 1, 2 and 3 in turn."""
    paths = [
        write_edf(
            tmp_path / f"{code}.edf",
            {"C3": eeg(seed=code)[:, 0], "TRIG": code_channel(codes=code)},
            annotated=False,
        )
        for code in (1, 2, 3)
    ]

    def read_series(*events, files=3, **options):
        meanings = tuple(map(parse_event, events))
        return read_files(paths[:files], ReadOptions(events=meanings, **options)).recordings

    return read_series


def test_the_files_of_one_test_need_not_each_have_every_code(series):
    found = series("1:level=60,polarity=+", "2:level=60,polarity=-", "3:level=40")
    assert [list(onsets_of(each)) for each in found] == [["1,2"], ["1,2"], ["3"]]
    assert found[0].conditions == found[1].conditions != found[2].conditions
    assert not any("no event" in text for each in found for text in each.warnings)


def test_a_code_in_no_file_and_a_file_with_no_code_are_refused(series):
    with pytest.raises(WavefiveError, match=r"No file has the event '4'.*'1'.*'2'.*'3'"):
        series("1", "2", "3", "4")
    with pytest.raises(WavefiveError, match=r"3\.edf has no event '1'"):
        series("1", "2")


def test_a_file_of_a_batch_may_lack_some_codes_but_not_all(series):
    (found,) = series("1", "2", "3", files=1, allow_missing_events=True)
    assert found.conditions == (Condition("1"),)
    assert "1.edf has no event '2', '3'" in found.warnings[-1]
    with pytest.raises(WavefiveError, match="no event '2'"):
        series("2", "3", files=1, allow_missing_events=True)


def test_one_code_cannot_stand_for_both_ears(edf):
    with pytest.raises(WavefiveError, match="twice"):
        read(edf, "1:ear=left", "S 1:ear=right")


def test_one_code_can_stand_for_tones_of_different_modulation_rates(edf):
    found = read(edf, "1:modulation=77.15", "S 1:modulation=85", "2:modulation=85")
    ones, twos = EXPECTED["1"], EXPECTED["2"]
    assert onsets_of(found) == {"1@77.15Hz": ones, "S 1@85Hz": ones, "2": twos}
    for other in ("1:ear=left,modulation=85", "1:ear=left"):
        with pytest.raises(WavefiveError, match="twice"):
            read(edf, "1:ear=right,modulation=85", other)


def test_masking_reaches_the_conditions(edf):
    stated = [parse_event(f"1:masked={each}").condition.masker_db for each in ("Yes", "no", "45dB")]
    assert stated == [np.inf, None, 45]
    found = read(edf, "1:masked=45")
    assert found.conditions == (Condition("1", masker_db=45),)
    assert {e.condition for chunk in found.chunks() for e in chunk.events} == {*found.conditions}


def test_a_delay_moves_onsets_later(edf):
    assert onsets_of(read(edf, delay_ms=1.5))["1"] == [onset + 1.5 for onset in EXPECTED["1"]]


def test_a_file_with_no_events_is_refused(tmp_path):
    with pytest.raises(WavefiveError, match=r"no events.*--trigger-channel"):
        read(write_edf(tmp_path / "a.edf", annotated=False))


def test_the_mean_of_the_reference_is_subtracted(tmp_path):
    values = eeg(channels=3)
    path = write_edf(
        tmp_path / "a.bdf", dict(zip(("EEG Cz-Ref", "M1", "M2"), values.T, strict=True))
    )
    for found in (read(path, channels=("cz",), reference=("m1", "M2")), read(path)):
        assert found.stream.names == ("Cz-M1/M2",)
        assert np.allclose(samples_of(found)[:, 0], values @ [1, -0.5, -0.5], atol=1e-3)


def test_default_channels_are_eeg_alone(tmp_path):
    names = ("ECG", "Right AUX", "Sync", "EOG left", "Audio", "TP9", "O1")
    signals = dict(zip(names, eeg(channels=7).T, strict=True))
    signals |= {"Trigger": code_channel(), "Cz": np.zeros(4000)}
    assert read(write_edf(tmp_path / "a.edf", signals)).stream.names == ("TP9", "O1")


def test_the_trigger_is_never_analysed_as_eeg(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"In 1": code_channel(), "In 2": eeg()[:, 0]})
    assert read(path, trigger_channel="in 1").stream.names == ("In 2",)
    with pytest.raises(WavefiveError, match="holds events"):
        read(path, trigger_channel="In 1", channels=("In 1",))


def test_a_missing_channel_is_refused_with_the_names(edf):
    with pytest.raises(WavefiveError, match=r"no channel 'Cz'.*C3, C4"):
        read(edf, channels=("Cz",))


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
@pytest.mark.parametrize("name", ["Status", "TRIG"])
def test_codes_are_read_from_a_scaled_channel_and_counted_once(tmp_path, name, suffix):
    signals = {"C3": eeg()[:, 0], name: code_channel(onsets=ONSETS + 1, width=5)}
    found = read(write_edf(tmp_path / f"a{suffix}", signals))
    assert onsets_of(found) == {code: [n + 1 for n in EXPECTED[code]] for code in EXPECTED}


@pytest.mark.parametrize(
    ("heights", "codes"), [((3.3, 3.3), "1 1"), ((900, -900), "1 -1"), ((1.2, 2.5), "1 2")]
)
def test_an_analogue_pulse_starts_at_half_its_height(tmp_path, heights, codes):
    pulses = np.convolve(code_channel(codes=1) * 1.0, [1, 1, 1, 0.4])[:4000]
    pulses[np.add.outer(ONSETS, np.arange(4))] *= np.array(heights)[CODES - 1, None]
    pulses += 7 + eeg(seed=1)[:, 0] * heights[0] / 1000
    path = write_edf(tmp_path / "a.edf", {"C3": eeg()[:, 0], "AUX": pulses})
    expected = {}
    for onset, code in zip(ONSETS.tolist(), CODES, strict=True):
        expected.setdefault(codes.split()[code - 1], []).append(onset)
    assert onsets_of(read(path, trigger_channel="AUX")) == expected


def test_a_glitch_on_an_analogue_trigger_is_no_event(tmp_path):
    pulses = code_channel(codes=5, width=3) + eeg(seed=1)[:, 0] / 1000
    pulses[100] = 2
    path = write_edf(tmp_path / "a.edf", {"C3": eeg()[:, 0], "AUX": pulses})
    assert onsets_of(read(path, trigger_channel="AUX")) == {"1": ONSETS.tolist()}
