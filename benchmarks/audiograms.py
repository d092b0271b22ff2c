"""Audiograms of virtual patients, stopped at a set time, against their behavioural audiograms.

python -m benchmarks.audiograms abr-threshold [--patients N] [--minutes M] [--bone] [--by HOW]

`--by` is `shortcut`, `engine`, or for chirps one of the rivals in `audiogram_rivals`.
The search was designed on seeds under 10,000, whose responses and noise are of the usual family.
"""

import argparse
import copy
import pickle
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from multiprocessing import Pool
from pathlib import Path
from typing import Any
from unittest.mock import patch

from benchmarks.audiogram_rivals import RIVALS
from benchmarks.audiogram_scores import FREQUENCIES_HZ, Outcome, describe, describe_types
from device_service.engine.request import Request
from device_service.engine.session import Session
from device_service.rig.limiter import Limiter
from device_service.rig.mixer import Mixer
from device_service.simulator.cohorts import awake_adult, referred_infant
from device_service.simulator.patient import Patient
from device_service.simulator.shortcut import Shortcut
from device_service.simulator.virtual_rig import VirtualRig
from protocols.catalogue import find_protocol
from protocols.plan import Block
from protocols.results import Findings, Threshold
from protocols.stimuli.fitting import Fitter
from protocols.terms import AUDIO_RATE_HZ
from protocols.thresholds.loop import ThresholdLoop

REPORTING_SEED = 10_000
MINUTES = (2, 5, 10, 15, 20, 25, 30)
_CORTICAL_HZ = (500.0, 2000.0)
_SHORTCUT_GRACE_S = 11.0
_SHORTCUT_RATE_HZ = 4000.0
"""The least that brainstem tests accept, and so the quickest. A microphonic needs twice that."""


@dataclass(frozen=True)
class Trial:
    protocol_id: str
    minutes: float = 30.0
    bone: bool = False
    by: str = "shortcut"

    @property
    def is_cortical(self) -> bool:
        return self.protocol_id == "caep-threshold"

    def patient(self, seed: int) -> Patient:
        held_out = seed >= REPORTING_SEED
        if self.is_cortical:
            return awake_adult(seed, held_out=held_out)
        return referred_infant(seed, held_out=held_out, neuropathy=self.bone)

    def run(self, seed: int) -> Outcome:
        """The test is ended as if the patient had woken. Other options are at their defaults."""
        options: dict[str, Any] = {"bone": "auto"} if self.bone else {}
        options |= {"frequencies_hz": _CORTICAL_HZ} if self.is_cortical else {}
        patient, earlier = self.patient(seed), dict[int, Sequence[Threshold]]()
        play, played = ThresholdLoop.play, [0]

        def watched(loop: Any, block: Block, *probes: Any) -> Any:
            due = [m for m in MINUTES if m not in earlier and played[0] >= m * 60 * AUDIO_RATE_HZ]
            for minute in due:
                earlier[minute] = copy.copy(loop._search).audiogram().thresholds
            played[0] += block.length_samples
            return play(loop, block, *probes)

        with patch.object(ThresholdLoop, "play", watched):
            found, seconds = self._found(patient, seed, options)
        at_hz = _CORTICAL_HZ if self.is_cortical else FREQUENCIES_HZ
        return Outcome(patient, seconds / 60, found.thresholds, found.hearing, earlier, at_hz)

    def _found(
        self, patient: Patient, seed: int, options: dict[str, Any]
    ) -> tuple[Findings, float]:
        if self.by == "engine":
            options |= {"longest_min": self.minutes}
            request = Request(self.protocol_id, options, seed=seed, age_days=patient.age_days)
            result = Session(request, VirtualRig(patient)).run()
            return result, result.duration_s or 0.0
        protocol = find_protocol(self.protocol_id)
        chosen = protocol.options(options)
        rate_hz = None if self.is_cortical else _SHORTCUT_RATE_HZ * (1 + self.bone)
        shortcut = Shortcut(patient, protocol.needs(chosen), seed, rate_hz=rate_hz)
        with ExitStack() as patches:
            patches.enter_context(_no_dry_runs())
            if self.by in RIVALS:
                patches.enter_context(RIVALS[self.by](patient, seed))
            plan = protocol.plan(chosen, shortcut.context)
            return shortcut.run(plan, 60 * self.minutes - _SHORTCUT_GRACE_S), shortcut.elapsed_s


@contextmanager
def _no_dry_runs() -> Iterator[None]:
    """Saves a third of the time by not measuring each second of sound, which only the engine does.

    The limiter still sets the levels and rates, and which sounds may play together.
    """
    with (
        patch.object(Fitter, "fitted", lambda _, trains, length_samples: tuple(trains)),
        patch.object(Mixer, "must_wait", lambda *_: False),
        patch.object(Mixer, "mix", lambda *_: {}),
        patch.object(Limiter, "check_samples", lambda *_: None),
    ):
        yield


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("protocol", choices=["abr-threshold", "assr-threshold", "caep-threshold"])
    parser.add_argument("--patients", type=int, default=100)
    parser.add_argument("--minutes", type=float, default=30.0)
    parser.add_argument("--bone", action="store_true", help="bone=auto, with neuropathic ears too")
    parser.add_argument("--by", default="shortcut", choices=["shortcut", "engine", *RIVALS])
    parser.add_argument("--seed", type=int, default=REPORTING_SEED)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a file for the outcomes, for audiogram_plot")
    arguments = parser.parse_args()
    trial = Trial(arguments.protocol, arguments.minutes, arguments.bone, arguments.by)
    outcomes = []
    with Pool(arguments.jobs) as pool:
        for outcome in pool.imap(
            trial.run, range(arguments.seed, arguments.seed + arguments.patients)
        ):
            outcomes.append(outcome)
            if arguments.keep:
                arguments.keep.write_bytes(pickle.dumps(outcomes))
    print(describe(f"{trial.protocol_id} by {trial.by}", outcomes, 15 if trial.is_cortical else 10))
    if trial.bone:
        print(describe_types(outcomes))


if __name__ == "__main__":
    main()
