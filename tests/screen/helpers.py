from dataclasses import replace

import numpy as np

from benchmarks import other_rigs
from protocols.abr.detector import AbrDetector
from protocols.abr.reading import Criteria
from protocols.catalogue import find_protocol
from protocols.evidence import SubAverages
from protocols.plan import Context
from protocols.sound import Condition
from protocols.terms import Ear

SCREEN = find_protocol("abr-screen")
NEWBORN = Context(age_days=2.0)


def take(seed=0, seconds=14, *, hears=True, rate_hz=8000.0, noise_uv=0.7, **more):
    made = other_rigs.quiet_take(seed, seconds, rate_hz=rate_hz, noise_uv=noise_uv, **more)
    if hears:
        other_rigs.hearing(made)
    return made


def described(made, **fields):
    made.condition = replace(made.condition, **fields)
    return made


def screened(*recordings, context=NEWBORN, **options):
    ready = [each.recording() if hasattr(each, "recording") else each for each in recordings]
    return SCREEN.analyze(SCREEN.options(options), context, ready)


def detected(stream, chunks, **criteria):
    detector = AbrDetector(stream, NEWBORN, Criteria(**criteria), live=False)
    for chunk in chunks:
        detector.feed(chunk)
    detector.finish()
    return detector


def subaverages(seed=0, count=8, *, size_nv=0.0, extra_uv=0.0):
    """Averages of 500 sweeps, 20 ms long at 20 kHz."""
    made = other_rigs.quiet_take(seed, 1, rate_hz=20_000.0, noise_uv=1.5 / 500**0.5)
    noise = (made.uv - made.uv.mean())[: count * 1000].reshape(count, -1)[:, :400]
    return SubAverages(
        name="averages",
        condition=Condition("1", Ear.RIGHT, "click", 35.0),
        rate_hz=20_000.0,
        stimulus_rate_hz=37.1,
        onset_sample=0,
        averages_uv=noise + other_rigs.response_uv(made, size_nv, 8.5)[:400] + extra_uv,
        sweeps=np.full(count, 500),
        rejected_sweeps=np.zeros(count, int),
        polarities=np.zeros(count, int),
    )
