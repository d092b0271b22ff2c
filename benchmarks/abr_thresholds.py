"""Eight brainstem thresholds at once, against one frequency and ear at a time.

Both run on the same sleeping virtual infants with mixed losses. The baseline has the same search,
detector, masking and stimulus rate; it differs only in playing one sound at a time.
"""

import argparse
from functools import partial

from benchmarks.threshold_scores import Trial, accuracy_gain, describe, time_ratio
from device_service.engine.request import Request
from device_service.engine.session import Session
from device_service.rig.limiter import UNCONFIRMED_CEILING_DB
from device_service.simulator.cohorts import sleeping_infant
from device_service.simulator.shortcut import run_shortcut
from device_service.simulator.truth import Kind, true_threshold_db
from device_service.simulator.virtual_rig import VirtualRig
from protocols.abr.threshold_settings import Frequency, Options
from protocols.results import Findings
from protocols.stimuli.transients import pip
from protocols.terms import Ear
from protocols.thresholds.trials import Target

PROTOCOL = "abr-threshold"
REPORTING_SEED = 10_000
"""Seeds under this were used while the search was being designed."""
_RATE_HZ = 4000.0


def trial(seed: int, *, together: bool = True, engine: bool = False) -> Trial:
    patient = sleeping_infant(seed)
    options = {"together": together, "closing_clicks": False}
    found: Findings
    if engine:
        request = Request(PROTOCOL, options, seed=seed, age_days=patient.age_days)
        found = result = Session(request, VirtualRig(patient)).run()
        duration_s = result.duration_s or 0.0
    else:
        found, duration_s = run_shortcut(PROTOCOL, patient, seed, options=options, rate_hz=_RATE_HZ)
    true_db = {
        Target(ear, float(hz)): true_threshold_db(patient, Kind.ABR, ear, pip(float(hz)))
        for ear in Ear.BOTH.sides
        for hz in Frequency
    }
    return Trial(true_db, found.thresholds, duration_s, Options().lowest_db, UNCONFIRMED_CEILING_DB)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=200)
    parser.add_argument("--baseline", type=int, default=200, help="how many get the baseline too")
    parser.add_argument("--engine", type=int, default=3, help="how many go through the engine too")
    parser.add_argument("--seed", type=int, default=REPORTING_SEED)
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + arguments.patients)
    say = partial(print, flush=True)

    trials = [trial(seed) for seed in seeds]
    say(describe("At once", trials))
    if baseline := [trial(seed, together=False) for seed in seeds[: arguments.baseline]]:
        paired = trials[: len(baseline)]
        say(describe("One at a time", baseline))
        say(f"Time against the baseline: {time_ratio(paired, baseline):.2f}")
        say(f"Within 10 dB, less the baseline's: {accuracy_gain(paired, baseline):+.1%}")
    if whole := [trial(seed, engine=True) for seed in seeds[: arguments.engine]]:
        say(describe("At once, through the whole engine", whole))


if __name__ == "__main__":
    main()
