"""From a stream's columns to referenced microvolts, and the electrode check on them."""

import numpy as np
import pytest

from device_service.rig.amplifier import Amplifier, Montage
from device_service.rig.devices import StreamChannel, StreamDescription
from device_service.rig.electrodes import (
    Basis,
    Contact,
    Problem,
    check_electrodes,
    judge_impedances,
    judge_signals,
)
from device_service.rig.lsl import configuration, describe
from device_service.rig.settings import AmplifierSettings
from device_service.simulator.patient import load_patient
from device_service.simulator.virtual_rig import VirtualRig
from protocols.catalogue import find_protocol
from protocols.evidence import Channel, Stream
from protocols.terms import Modality, WavefiveError


class OneSample:
    def __init__(self, *values):
        self.pull = lambda: (np.array([values], float), np.zeros(1))


def montage(unit="uV", more=(), **settings):
    channels = [StreamChannel(label=label, unit=unit) for label in ("Cz", "M1", "M2", "AUX")]
    info = StreamDescription(
        name="amp", type="EEG", nominal_rate_hz=1000, channels=(*channels, *more)
    )
    return Montage(AmplifierSettings(**{"stream": "amp", "channels": ["Cz"], **settings}), info)


@pytest.mark.parametrize(
    ("unit", "value"),
    [("µV", 5), ("μV", 5), ("uV", 5), ("microvolts", 5), ("V", 5e-6), ("mV", 5e-3)],
)
def test_every_spelling_of_a_unit_gives_microvolts(unit, value):
    capture = Amplifier(OneSample(value, 0, 0, 0), montage(unit)).read()
    assert capture.samples[0, 0] == pytest.approx(5)


@pytest.mark.parametrize("unit", ["", "counts"])
def test_an_unknown_unit_is_refused_unless_the_rig_file_states_it(unit):
    with pytest.raises(WavefiveError, match=f"is {unit!r}"):
        montage(unit)
    info = montage()._info.model_copy(update={"channels": (StreamChannel(label="Cz", unit=unit),)})
    stated = Montage(AmplifierSettings(stream="amp", channels=("Cz",), unit="mV"), info)
    assert Amplifier(OneSample(2), stated).read().samples[0, 0] == 2000


def test_referencing_keeps_nanovolts_on_an_offset_of_hundreds_of_millivolts():
    chosen = montage(channels=["cz", "Cz-M2"], reference=["M1", "M2"], sync="AUX")
    capture = Amplifier(OneSample(3e5 + 0.004, 3e5 + 0.002, 3e5, np.nan), chosen).read()
    assert capture.samples[0] == pytest.approx([0.003, 0.004], rel=1e-4)
    assert np.isnan(capture.sync[0])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"channels": ["Fz"]}, "no channels called 'Fz'"),
        ({"channels": ["Cz-AUX"], "sync": "AUX"}, "sync wire"),
        ({"reference": ["Cz"]}, "own reference"),
    ],
)
def test_a_montage_that_does_not_fit_is_refused(settings, words):
    with pytest.raises(WavefiveError, match=words):
        montage(**settings)


def test_impedances_are_those_of_the_electrodes_in_use():
    more = [StreamChannel(label=label, unit="Ohm") for label in ("Cz", "M1", "M2", "GND")]
    amplifier = Amplifier(
        OneSample(0, 0, 0, 0, 2000, -1, 9e5, 3000), montage(more=more, channels=["Cz-M1"])
    )
    amplifier.read()
    assert amplifier.impedances_kohm() == {"Cz": 2.0, "GND": 3.0}


def test_a_stream_without_labels_has_numbered_channels():
    xml = "<info><channel_count>2</channel_count><nominal_srate>250</nominal_srate></info>"
    assert [each.label for each in describe(xml).channels] == ["1", "2"]


def test_lsl_is_confined_to_this_machine_and_named_peers():
    assert "ResolveScope = machine" in configuration()
    assert "KnownPeers = {127.0.0.1}\n" in configuration()
    assert "KnownPeers = {127.0.0.1, localhost}\n" in configuration(["localhost"])


def test_impedance_must_be_under_5_kohm_and_balanced():
    judged = judge_impedances({"Cz": 1.0, "M1": 2.9, "M2": 3.5, "Fz": 5.0, "GND": 80.0})
    problems = [None, None, Problem.UNBALANCED, Problem.HIGH_IMPEDANCE, Problem.OFF]
    assert [each.problem for each in judged] == problems


NOISE = np.random.default_rng(0).normal(0, 10, 2000)
HUM = np.sin(2 * np.pi * 60.1 * np.arange(2000) / 1000)


@pytest.mark.parametrize(
    ("samples", "problem"),
    [
        (NOISE + 8000 + np.linspace(0, 900, 2000), None),
        (NOISE + 60 * HUM, Problem.MAINS),
        (NOISE * 30, Problem.NOISE),
        (NOISE * 1e-6, Problem.IMPLAUSIBLE),
        (NOISE * 1e3, Problem.IMPLAUSIBLE),
        (np.clip(NOISE + 9000 * HUM, -3000, 3000), Problem.CLIPPED),
        (NOISE * 0 + 12, Problem.FLAT),
        (NOISE * np.nan, Problem.FLAT),
    ],
)
def test_a_signal_is_judged_without_its_dc_offset(samples, problem):
    stream = Stream(Modality.EEG, 1000, (Channel("Cz"),))
    assert judge_signals(stream, samples[:, None].astype(np.float32))[0].problem is problem


def check(protocol_id="abr-screen", **faults):
    protocol = find_protocol(protocol_id)
    rig = VirtualRig(load_patient("newborn-normal").changed(faults=faults))
    return check_electrodes(rig, protocol.needs(protocol.options()))


@pytest.mark.parametrize(("reported", "basis"), [(True, Basis.IMPEDANCE), (False, Basis.SIGNAL)])
def test_the_check_finds_a_loose_electrode_and_says_what_it_rests_on(reported, basis):
    good, loose = (
        check(reports_impedance=reported),
        check(reports_impedance=reported, electrode_off_s=0),
    )
    assert (good.ok, good.basis, loose.ok) == (True, basis, False)
    assert loose.advice.startswith("Cz")


def test_good_impedances_do_not_excuse_a_wrong_unit():
    assert check(unit_factor=1e-6).electrodes[-1].contact is Contact.POOR


def test_optodes_are_checked_for_a_protocol_of_light():
    found = check("fnirs-warble")
    assert found.basis is Basis.LIGHT
    assert len(found.electrodes) > 4
