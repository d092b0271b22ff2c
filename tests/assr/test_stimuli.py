from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from device_service.engine.mixer import Mixer
from device_service.rig.limiter import Limiter
from device_service.simulator.transducers import VirtualTransducer
from protocols.assr.carriers import BLOCK_SAMPLES, Carriers, rates_for
from protocols.assr.mains import aliased_lines_hz, distance_hz
from protocols.assr.threshold_settings import State
from protocols.catalogue import find_protocol
from protocols.evidence import Channel, Evidence, Stream
from protocols.plan import Block, Context
from protocols.terms import Ear, Modality
from protocols.thresholds.trials import Probe, Target

CALIBRATION = VirtualTransducer().calibration()
PARAMETERS = find_protocol("assr-threshold").parameters
TARGETS = [Target(ear, hz) for ear in Ear.BOTH.sides for hz in (500.0, 1000.0, 2000.0, 4000.0)]


def rig(rate_hz=2500.0):
    mixer = Mixer(CALIBRATION, Limiter(CALIBRATION, 30))
    streams = {Modality.EEG: Stream(Modality.EEG, rate_hz, (Channel("Cz"),))}
    return mixer, Context(
        streams=streams, mains_hz=50, level_range=mixer.level_range, headroom_db=mixer.headroom_db
    )


def db_spl(ear, carrier_hz, mean_square):
    return 10 * np.log10(2 * mean_square) + CALIBRATION.sensitivities[ear].tone_db_spl[carrier_hz]


@pytest.mark.parametrize("rate_hz", [40, 80])
def test_the_published_sweeps_have_their_level_spectrum_polarity_and_timing(rate_hz):
    (mixer, context), protocol = rig(), find_protocol("assr-sam")
    plan = protocol.plan(protocol.options({"modulation_hz": rate_hz, "sweeps": 52}), context)
    blocks = [next(plan)] + [plan.send(Evidence()) for _ in range(64)]
    limiter = Limiter(CALIBRATION, 30)
    for block in blocks[38:53]:
        limiter.check_samples(mixer.mix(block))
    for level_db, block in zip((20, 40, 60, 80), blocks[::13], strict=False):
        for ear, samples in mixer.mix(block).items():
            sweeps = samples.reshape(4, 9840)
            assert not sweeps[:, 9600:].any()
            assert np.array_equal(sweeps[1:], -sweeps[:-1])
            assert np.abs(sweeps[0, :24]).max() < 0.001 * np.abs(sweeps).max()
            cycles = sweeps[0, 2400:7200]
            assert db_spl(ear, 1000, np.mean(cycles**2)) == pytest.approx(level_db, abs=0.1)
            sizes = np.abs(np.fft.rfft(cycles))
            lines = [100 - rate_hz // 10, 100, 100 + rate_hz // 10]
            assert sizes[lines] / sizes[100] == pytest.approx([0.5, 1, 0.5])
            assert np.delete(sizes, lines).max() < 1e-6 * sizes[100]
    assert blocks[52].trains[0].condition.event == "sham"
    assert not any(each.any() for each in mixer.mix(blocks[52]).values())


@pytest.mark.parametrize("rates", [PARAMETERS.sleeping_rates_hz, PARAMETERS.waking_rates_hz])
def test_each_of_eight_carriers_has_its_own_level_and_rate_in_its_own_ear(rates):
    mixer, context = rig()
    carriers = Carriers(rates, context)
    probes = [Probe(each, 30.0 + 5 * order) for order, each in enumerate(TARGETS)]
    sweeps = [mixer.mix(Block(BLOCK_SAMPLES, carriers.next_trains(probes))) for _ in range(2)]
    zero_db_spl = {500: 9.5, 1000: 5.5, 2000: 11.5, 4000: 15}  # ISO 389-2, ear simulator.
    for probe, tone in zip(probes, carriers.tones(TARGETS), strict=True):
        samples, hz, rate = (
            sweeps[0][probe.target.ear],
            int(tone.carrier_hz),
            int(tone.modulation_hz),
        )
        sizes = np.abs(np.fft.rfft(samples))[[hz - rate, hz, hz + rate]] * 2 / BLOCK_SAMPLES
        level_db = db_spl(probe.target.ear, hz, (sizes**2).sum() / 2) - zero_db_spl[hz]
        assert level_db == pytest.approx(probe.level_db, abs=0.1)
        assert sizes / sizes[1] == pytest.approx([0.5, 1, 0.5])
        assert np.array_equal(sweeps[1][probe.target.ear], -samples)
        assert np.abs(samples[[0, 1, -1]]).max() < 1e-4 * np.abs(samples).max()


@settings(max_examples=12)
@given(st.lists(st.sampled_from([60.0, 70.0, 75.0, 80.0]), min_size=8, max_size=8))
def test_whatever_sums_are_allowed_pass_the_limiter_in_any_order(levels_db):
    mixer, context = rig()
    carriers, limiter = Carriers(PARAMETERS.waking_rates_hz, context), Limiter(CALIBRATION, 30)
    for order in (1, -1):
        chosen = ()
        for probe in list(map(Probe, TARGETS, levels_db))[::order]:
            chosen += (probe,) if carriers.fits((*chosen, probe)) else ()
        for _ in range(2):
            limiter.check_samples(mixer.mix(Block(BLOCK_SAMPLES, carriers.next_trains(chosen))))
    assert not carriers.fits(tuple(Probe(each, 75.0) for each in TARGETS))


def test_a_masker_has_no_envelope_at_any_modulation_rate():
    mixer, context = rig()
    for rates in (PARAMETERS.sleeping_rates_hz, PARAMETERS.waking_rates_hz):
        trains = Carriers(rates, context).next_trains([Probe(TARGETS[0], 70.0, masker_db=50.0)])
        envelope = np.abs(np.fft.rfft(mixer.mix(Block(BLOCK_SAMPLES, trains))[Ear.LEFT] ** 2))
        assert envelope[[*rates.right, *rates.left]].max() < 1e-9 * envelope[0]


@pytest.mark.parametrize("mains_hz", [50, 60])
@pytest.mark.parametrize("rate_hz", [250.0, 256.0, 500.0, 512.0])
def test_rates_keep_clear_of_mains_that_a_slow_amplifier_aliases(rate_hz, mains_hz):
    context = replace(rig(rate_hz)[1], mains_hz=mains_hz)
    for rates in (PARAMETERS.sleeping_rates_hz, PARAMETERS.waking_rates_hz):
        chosen_hz = {each.modulation_hz for each in Carriers(rates, context).tones(TARGETS)}
        lines_hz = aliased_lines_hz(mains_hz, rate_hz, 9)
        assert len(chosen_hz) == 8
        assert min(distance_hz(each, lines_hz) for each in chosen_hz) >= 1.5


@pytest.mark.parametrize(
    ("state", "age_days", "waking"),
    [
        (State.BY_AGE, None, False),
        (State.AWAKE, 200, False),
        (State.ASLEEP, 9000, False),
        (State.BY_AGE, 9000, True),
        (State.AWAKE, None, True),
    ],
)
def test_only_waking_adults_get_the_slow_rates(state, age_days, waking):
    assert (max(rates_for(PARAMETERS, state, age_days).right) < 60) is waking
