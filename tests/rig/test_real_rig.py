"""What a rig refuses, and what it gives the engine."""

import json
from contextlib import closing

import numpy as np
import pytest

from device_service.commissioning.virtual_bench import LOOP_DELAY_FRAMES, Fault
from device_service.engine.request import Request
from device_service.engine.session import Session
from device_service.rig.calibration_store import Flaw, NotCalibrated
from device_service.rig.limiter import Limiter
from device_service.rig.real_rig import RealRig
from protocols.plan import Need, Needs
from protocols.terms import Cause, Ear, Modality, Outcome, Timing, Transducer, WavefiveError
from tests.rig.helpers import MICROPHONE, PREAMPLIFIER, calibrated_rig, wiring

EEG = Needs((Need(Modality.EEG),), 10)
NO_SYNC = {"sound": {"sync": None}, "amplifier": {"sync": None}}


def screen(rig):
    return Session(Request("abr-screen", seed=1), rig).run()


def flaw_of(rig):
    with pytest.raises(NotCalibrated) as refusal:
        rig.open(EEG, seed=0)
    return refusal.value.flaw


def test_no_calibration_means_no_test(tmp_path):
    rig = calibrated_rig(tmp_path)
    rig.store.paths()[0].unlink()
    assert flaw_of(rig) is Flaw.MISSING


@pytest.mark.parametrize(("days_ago", "flaw"), [(366, Flaw.EXPIRED), (-3, Flaw.FROM_THE_FUTURE)])
def test_an_expired_calibration_or_a_clock_gone_back_blocks_testing(tmp_path, days_ago, flaw):
    assert flaw_of(calibrated_rig(tmp_path, days_ago=days_ago)) is flaw


def test_a_result_warns_in_the_calibration_s_last_month(tmp_path):
    with closing(calibrated_rig(tmp_path, days_ago=350).open(EEG, seed=0)) as rig:
        assert "expires" in rig.warnings[0]


def test_a_changed_volume_blocks_testing(tmp_path):
    assert flaw_of(calibrated_rig(tmp_path, Fault.CHANGED_VOLUME)) is Flaw.OTHER_VOLUME


def test_a_calibration_holds_only_for_its_own_outputs_and_kind_of_rig(tmp_path):
    rig = calibrated_rig(tmp_path)
    swapped = RealRig(wiring(sound={"left": 2, "right": 1}), rig.store, rig.hardware)
    assert flaw_of(swapped) is Flaw.OTHER_WIRING
    assert flaw_of(RealRig(wiring(virtual=False), rig.store, rig.hardware)) is Flaw.OTHER_CARD


@pytest.mark.parametrize("damage", [("125.0", "120.4"), ('"record"', '"recor'), ("}", "")])
def test_an_edited_calibration_is_refused_and_the_one_before_does_not_stand_in(tmp_path, damage):
    calibrated_rig(tmp_path)
    rig = calibrated_rig(tmp_path)
    path = rig.store.paths()[1]
    path.write_text(path.read_text().replace(*damage))
    assert flaw_of(rig) is Flaw.EDITED


def test_a_calibration_that_was_only_saved_another_way_still_holds(tmp_path):
    rig = calibrated_rig(tmp_path)
    path = rig.store.paths()[0]
    path.write_text(json.dumps(json.loads(path.read_text()), indent=4), "utf-16", newline="\r\n")
    assert rig.valid_calibration(Transducer.INSERT).meter_serial == "TEST-1"


def test_a_missing_card_is_an_error_and_no_other_is_used(tmp_path):
    rig = calibrated_rig(tmp_path)
    other = RealRig(wiring(sound={"card": "Virtual"}), rig.store, rig.hardware)
    with pytest.raises(WavefiveError, match="'Virtual' is missing"):
        other.open(EEG, seed=0)


def test_a_simulated_stream_is_refused_on_a_rig_for_people(tmp_path):
    rig = calibrated_rig(tmp_path, virtual=False)
    with pytest.raises(WavefiveError, match="is simulated"):
        rig.open(EEG, seed=0)
    assert rig.hardware.inlet is None


def test_a_slow_amplifier_is_refused_with_the_reason(tmp_path):
    with pytest.raises(WavefiveError, match=r"4000 Hz or more because .* gives 250 Hz"):
        screen(calibrated_rig(tmp_path, Fault.SLOW_AMPLIFIER))


def test_software_timestamps_are_refused_for_the_brainstem_but_serve_slower_tests(tmp_path):
    rig = calibrated_rig(tmp_path, **NO_SYNC)
    with pytest.raises(WavefiveError, match="sync wire"):
        screen(rig)
    with closing(rig.open(EEG, seed=0)) as opened:
        eeg = opened.inputs[Modality.EEG]
        for _ in range(12):
            opened.output.write(np.zeros((12_000, 2), np.float32))
            eeg.clock.feed(eeg.source.read())
    assert eeg.source.stream.timing is Timing.SOFTWARE
    assert eeg.clock.locate(np.array([96_000])) == pytest.approx(32_001, abs=1)


def test_a_loudspeaker_test_is_refused_on_a_rig_without_one(tmp_path):
    with pytest.raises(WavefiveError, match="no loudspeaker"):
        calibrated_rig(tmp_path).open(Needs((), 10, loudspeaker=True), seed=0)


@pytest.mark.parametrize("timing", [{"loop_delay_ms": 12.0}, {"sync": 2}])
def test_a_preamplifier_gives_microvolts_and_onsets_on_the_card_s_own_clock(tmp_path, timing):
    sound = {"sync": 3 if "sync" in timing else None}
    rig = calibrated_rig(tmp_path, amplifier=None, preamplifier=PREAMPLIFIER | timing, sound=sound)
    with closing(rig.open(EEG, seed=0)) as opened:
        frames = np.zeros((96_000, 3), np.float32)
        if opened.sync:
            frames[:, 2] = opened.sync.render(0, len(frames))
        opened.output.write(frames)
        eeg = opened.inputs[Modality.EEG]
        eeg.clock.feed(capture := eeg.source.read())
    assert capture.samples.std() == pytest.approx(np.hypot(1.5, 0.707), rel=0.02)
    assert eeg.clock.locate(np.array([50_000])) == pytest.approx(
        50_000 + LOOP_DELAY_FRAMES, abs=0.1
    )


@pytest.mark.parametrize("faults", [(), (Fault.SLOW_AMPLIFIER,)])
def test_an_earphone_in_the_sync_socket_gets_no_more_than_the_ceiling(tmp_path, faults):
    with closing(calibrated_rig(tmp_path, *faults).open(EEG, seed=0)) as opened:
        pulses = opened.sync.render(0, 20 * 48_000)
    assert 0 <= Limiter(opened.calibration, None).headroom_db(Ear.LEFT, pulses) < 3


def test_volts_read_as_microvolts_never_give_a_verdict(tmp_path):
    result = screen(calibrated_rig(tmp_path, Fault.WRONG_UNIT))
    assert [ear.outcome for ear in result.ears] == [Outcome.INCOMPLETE] * 2
    assert result.ended_by is Cause.BAD_SIGNAL
    assert "unit" in result.ended_because


def test_a_trigger_that_leaks_into_every_channel_never_passes(tmp_path):
    result = screen(calibrated_rig(tmp_path, Fault.CROSSTALK))
    assert min(each.sweeps for each in result.conditions) > 100
    assert Outcome.PASS not in [ear.outcome for ear in result.ears]


def test_the_stimuli_around_an_underrun_are_discarded(tmp_path):
    assert screen(calibrated_rig(tmp_path, Fault.UNDERRUNS)).quality["lost_stimuli"] > 50


def test_a_loud_room_pauses_the_test_and_its_level_is_recorded(tmp_path):
    quiet = screen(calibrated_rig(tmp_path, microphone=MICROPHONE))
    loud = screen(calibrated_rig(tmp_path, Fault.LOUD_ROOM, microphone=MICROPHONE))
    assert (quiet.quality["paused_s"], quiet.ended_by) == (0, None)
    assert loud.ended_by is Cause.ROOM_NOISE
    assert loud.quality["room_level_dba"] - quiet.quality["room_level_dba"] == pytest.approx(
        35, abs=0.5
    )
