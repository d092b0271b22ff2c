"""Tries to pass deaf ears on every trap: through the whole engine, and on other rigs' files.

python -m benchmarks.screen_traps [--ears N] [--seed N] [--only engine|files]
"""

import argparse
from collections import Counter
from collections.abc import Iterable

import numpy as np

from benchmarks import other_rigs
from benchmarks.screen_ears import REPORTING_SEED, SCREEN
from device_service.engine.request import Request
from device_service.engine.session import Session
from device_service.simulator.cohorts import newborn
from device_service.simulator.patient import trap_names
from device_service.simulator.virtual_rig import VirtualRig
from protocols.plan import Context
from protocols.results import EarResult, Findings
from protocols.terms import Ear, Outcome

_FILE_S = 40.0
_FILE_RATES_HZ = (8000.0, 16_000.0, 8000.0, 5000.0, 8192.0)
_HEARING_THROUGH = ("mains", "earphone artefact", "microphonic", "heartbeat", "bursts and pops")


def deaf_ears_through_engine(trap: str, seed: int) -> tuple[EarResult, ...]:
    one_ear_hears = trap == "other-ear"
    patient = newborn(seed, deaf=not one_ear_hears, held_out=True).with_trap(trap)
    request = Request("abr-screen", seed=seed, age_days=patient.age_days)
    ears = Session(request, VirtualRig(patient)).run().ears
    return tuple(each for each in ears if each.ear is Ear.LEFT or not one_ear_hears)


def analyzed(take: other_rigs.Take, age_days: float | None = 2.0) -> Findings:
    return SCREEN.analyze(SCREEN.options(), Context(age_days=age_days), [take.recording()])


def ear_on_file(trap: str | None, seed: int, *, hears: bool, seconds: float = _FILE_S) -> EarResult:
    """Rates go round by seed. One file in seven has jitter, and one in four no stated age."""
    take = other_rigs.quiet_take(
        seed,
        seconds,
        other_rigs.FIXED_RATES_HZ[seed % len(other_rigs.FIXED_RATES_HZ)],
        rate_hz=_FILE_RATES_HZ[seed % len(_FILE_RATES_HZ)],
        noise_uv=1.0,
        jitter=0.2 * (seed % 7 == 6),
    )
    if hears:
        other_rigs.hearing(take)
    if trap:
        other_rigs.TRAPS[trap](take)
    return analyzed(take, 2.0 if seed % 4 else None).ears[0]


def _print_row(name: str, ears: Iterable[EarResult]) -> None:
    results = list(ears)
    counts = Counter(each.outcome for each in results)
    passes_s = [each.decided_after_s or 0.0 for each in results if each.outcome is Outcome.PASS]
    median = f" | median {np.median(passes_s):.1f} s" if passes_s else ""
    print(f"{name} | " + " | ".join(str(counts[each]) for each in Outcome) + median, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ears", type=int, default=30, help="for each trap")
    parser.add_argument("--seed", type=int, default=REPORTING_SEED)
    parser.add_argument("--only", choices=("engine", "files"))
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + arguments.ears)
    if arguments.only != "files":
        print("Deaf ears through the engine | pass | refer | incomplete")
        for trap in trap_names():
            ears: list[EarResult] = []
            for seed in seeds:
                if len(ears) < arguments.ears:
                    ears += deaf_ears_through_engine(trap, seed)
            _print_row(trap, ears)
    if arguments.only != "engine":
        print("Deaf ears on other rigs' files | pass | refer | incomplete")
        for trap in other_rigs.TRAPS:
            _print_row(trap, (ear_on_file(trap, seed, hears=False) for seed in seeds))
        print("Hearing ears on other rigs' files | pass | refer | incomplete")
        for beside in (None, *_HEARING_THROUGH, "trigger crosstalk"):
            _print_row(beside or "no trap", (ear_on_file(beside, s, hears=True) for s in seeds))


if __name__ == "__main__":
    main()
