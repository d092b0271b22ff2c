"""Has the learned detector earned a vote? Both detectors are ranked against the same sign flips.

python -m benchmarks.screen_learned [--babies N] [--seed N]

To shorten tests, it would have to find more responses than the Bayes factor after the same time.
The real recordings are read from the folder named by WAVEFIVE_REFERENCE_DATA, if that is set.
"""

import argparse
import os
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.screen_ears import REPORTING_SEED, share, sitting
from device_service.recordings.options import ReadOptions
from device_service.recordings.reading import read_recording
from device_service.simulator.cohorts import Ward, newborn
from protocols.abr.detector import AbrDetector
from protocols.abr.family import family_of
from protocols.abr.learned import features, shipped_model, sign_flip_p
from protocols.abr.reading import Criteria, Parts
from protocols.abr.subaverages import subaverage_parts
from protocols.evidence import SubAverages
from protocols.plan import Context
from protocols.terms import FloatArray, Modality

_LOOKS = 2
_LOOK_S = 8
_LEVEL = 0.005
_ADULT_DAYS = 9000.0


def detections(parts: Parts | None, seed: int) -> tuple[bool, bool]:
    """Whether the learned detector, and the Bayes factor, stand out from the null."""
    if parts is None:
        return False, False
    family = family_of(parts.expectation)
    information = family.bank.lagged @ parts.information

    def classical(rows: FloatArray) -> FloatArray:
        return np.array([family.log_evidence(row, information) for row in rows])

    learned_p = sign_flip_p(shipped_model(), features(parts), seed)
    classical_p = sign_flip_p(classical, parts.scores @ family.bank.shapes.T, seed)
    return (learned_p or 1) <= _LEVEL, (classical_p or 1) <= _LEVEL


def _print_row(name: str, found: list[tuple[bool, bool]]) -> None:
    learned, classical = np.array(found).T
    shares = " | ".join(share(int(each.sum()), len(found)) for each in (learned, classical))
    print(f"{name} | {shares} | {(learned & ~classical).sum()} | {(classical & ~learned).sum()}")


def _simulated(seed: int, *, deaf: bool) -> list[list[tuple[bool, bool]]]:
    sat = sitting(newborn(seed, list(Ward)[seed % len(Ward)], deaf=deaf, held_out=True), seed)
    stream, criteria = sat.context.streams[Modality.EEG], Criteria(keep_averaging=True)
    detector = AbrDetector(stream, sat.context, criteria, live=True)
    looks = []
    for _ in range(1 if deaf else _LOOKS):
        for chunk in islice(sat.seconds, _LOOK_S):
            detector.feed(chunk)
        looks.append([detections(detector.parts(each.event), seed) for each in sat.conditions])
    return looks


def _real(folder: Path) -> None:
    found: dict[bool, list[tuple[bool, bool]]] = {True: [], False: []}
    for path in sorted(folder.glob("abr-human/*/*.TXT")):
        group = [e for e in read_recording(path, ReadOptions()) if isinstance(e, SubAverages)]
        parts = subaverage_parts(group, Context(age_days=_ADULT_DAYS))
        found[bool(group[0].condition.level_db)].append(detections(parts, 0))
    _print_row("Real adults, 5-60 dB", found[True])
    _print_row("Real adults, 0 dB", found[False])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--babies", type=int, default=90)
    parser.add_argument("--seed", type=int, default=REPORTING_SEED)
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + arguments.babies)
    print(f"p <= {_LEVEL} | learned | Bayes factor | learned alone | Bayes factor alone")
    for name, deaf in (("Hearing", False), ("Deaf", True)):
        babies = [_simulated(seed, deaf=deaf) for seed in seeds]
        for look, ears in enumerate(zip(*babies, strict=True), 1):
            _print_row(f"{name}, {look * _LOOK_S} s", [ear for pair in ears for ear in pair])
    if folder := os.environ.get("WAVEFIVE_REFERENCE_DATA"):
        _real(Path(folder))


if __name__ == "__main__":
    main()
