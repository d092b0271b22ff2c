"""Runs a threshold search to its end, whatever the sound and the detector."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import Protocol

from pydantic import JsonValue

from protocols.detection.checked import CheckedStream
from protocols.evidence import Chunk, Evidence
from protocols.figures import Figure
from protocols.plan import Block, Progress, Prompt
from protocols.results import Findings
from protocols.sound import Condition
from protocols.steering import Action, Glimpse
from protocols.terms import AUDIO_RATE_HZ, Cause, Conduction, Ear, Modality, Task
from protocols.thresholds.audiogram import Audiogram
from protocols.thresholds.audiogram_search import AudiogramSearch
from protocols.thresholds.helm import Helm
from protocols.thresholds.trials import Observation, Probe, Target
from protocols.words import say

_PROMPT_SAMPLES = AUDIO_RATE_HZ // 4
_OUT_OF_TIME = say("thresholds.out_of_time")


class Search(Protocol):
    """Chooses the levels: an `AudiogramSearch`, or a fixed list."""

    @property
    def open_probes(self) -> tuple[Probe, ...]: ...

    def probes(self) -> tuple[Probe, ...]: ...

    def observe(self, probe: Probe, seen: Observation) -> None: ...

    def progress(self) -> Progress: ...

    def audiogram(self) -> Audiogram: ...

    def carry_on(self) -> JsonValue: ...


class Recorder(Protocol):
    """What one protocol brings: its sounds and its detector."""

    @property
    def signal(self) -> CheckedStream: ...

    @property
    def is_hopeless(self) -> bool:
        """The signal has been useless for so long that playing on serves nobody."""

    def block(self, probes: tuple[Probe, ...]) -> Block:
        """The next stretch of sound for these probes. The loop adds the progress."""

    def feed(self, chunk: Chunk) -> None: ...

    def observation(self, probe: Probe) -> Observation:
        """What is known by now of a probe that has been played."""

    def advice(self, probes: Sequence[Probe]) -> Cause | None:
        """What is slowing these probes, if anything is."""

    def condition(self, probe: Probe) -> Condition: ...

    def glimpse(self, condition: Condition) -> Glimpse:
        """For whoever watches. It is asked every second, so it must be quick."""

    def figure(self, condition: Condition) -> Figure | None:
        """The average so far, in two replications where the method has them."""


class ThresholdLoop:
    """Owns the time limit, the progress, steering, the vibrator's place and the ending."""

    def __init__(
        self,
        search: Search,
        recorder: Recorder,
        longest_s: float,
        clamped_block: Callable[[Probe], Block] | None = None,
    ) -> None:
        """`clamped_block` gives a control run's next stretch, where there is a tube to clamp."""
        self.ended = False
        """The test was stopped or its signal is useless, so nothing more may be played."""
        self._search, self._recorder = search, recorder
        self._samples_left = round(longest_s * AUDIO_RATE_HZ)
        self._played: set[Probe] = set()
        self._vibrator: Ear | None = None
        self._warnings: tuple[str, ...] = ()
        self._helm = Helm(search) if isinstance(search, AudiogramSearch) else None
        self._clamped_block = clamped_block
        self._clamped: Ear | None = None
        self._is_obeying = False
        self._share, self._spent_s = 1.0, 0.0
        self._latest: dict[Target, Condition] = {}

    @property
    def open_probes(self) -> list[Probe]:
        """Those that this test has played, and may play again."""
        return [each for each in self._search.open_probes if each in self._played]

    @property
    def has_time(self) -> bool:
        return not self.ended and self._samples_left > 0

    @property
    def was_steered(self) -> bool:
        return bool(self._helm and self._helm.taken)

    def run(
        self, share: float = 1.0, until: Callable[[], object] = bool
    ) -> Generator[Block, Evidence, None]:
        """`share` is how much of the whole test's progress the search stands for.

        It returns early when `until` gives something true, and may then be run again.
        """
        self._share = share
        while not self.ended and not until() and (probes := self._search.probes()):
            if self._samples_left <= 0:
                self._warnings = (_OUT_OF_TIME,)
                return
            yield from self._play_probes(probes)

    def observe(self) -> None:
        """Tells the search what the recorder knows by now."""
        for probe in self.open_probes:
            self._search.observe(probe, self._recorder.observation(probe))

    def play(self, block: Block, probes: Sequence[Probe] = ()) -> Generator[Block, Evidence, None]:
        """Also serves for sounds that follow the search. Any order is obeyed before it returns."""
        if block.prompt and block.prompt.task is not Task.PLACE_VIBRATOR:
            self._clamped = block.prompt.ear if block.prompt.task is Task.CLAMP_TUBE else None
        evidence = yield self._shown(block, probes)
        self._samples_left -= block.length_samples
        self._spent_s += block.length_samples / AUDIO_RATE_HZ
        if chunk := evidence.chunks.get(Modality.EEG):
            self._recorder.feed(chunk)
        self.ended = evidence.ending is not None or self._recorder.is_hopeless
        if self._helm:
            for order in evidence.orders:
                was_by_bone = self._helm.is_by_bone
                self._helm.take(order, self._spent_s)
                if was_by_bone and not self._helm.is_by_bone:
                    self._vibrator = None  # An order that is taken back may have been a slip.
            if self._helm.order and not self._is_obeying:
                yield from self._obey(self._helm)

    def concluded(self, findings: Findings) -> Findings:
        """The findings, with why the search ended early and how to carry it on."""
        helm = self._helm
        warnings = (*self._warnings, *(helm.warnings() if helm else ()), *findings.warnings)
        fault = self._recorder.signal.fault
        if fault and not any(fault.message in each for each in warnings):
            warnings = (fault.message, *warnings)
        tables = (*findings.tables, *(helm.tables() if helm else ()))
        return findings.model_copy(
            update={"warnings": warnings, "tables": tables, "carry_on": self._search.carry_on()}
        )

    def _play_probes(self, probes: tuple[Probe, ...]) -> Generator[Block, Evidence, None]:
        self._played.update(probes)
        block = replace(self._recorder.block(probes), progress=self._progress(probes))
        target = probes[0].target
        if target.conduction is Conduction.BONE and target.ear is not self._vibrator:
            self._vibrator = target.ear
            block = replace(block, prompt=Prompt(task=Task.PLACE_VIBRATOR, ear=target.ear))
        yield from self.play(block, probes)
        self.observe()

    def _obey(self, helm: Helm) -> Generator[Block, Evidence, None]:
        """No tube is clamped while a level counts, and each is left as it was found."""
        self._is_obeying, found_clamped = True, self._clamped
        while not self.ended:
            probe = helm.probe(self._spent_s, self._glimpses()) if self.has_time else None
            is_control = probe and helm.order and helm.order.action is Action.CLAMP
            wanted = (probe.target.ear if is_control else None) if probe else found_clamped
            if wanted is not self._clamped:
                task = Task.RELEASE_TUBE if self._clamped else Task.CLAMP_TUBE
                prompt = Prompt(task=task, ear=self._clamped or wanted or Ear.BOTH)
                yield from self.play(Block(_PROMPT_SAMPLES, (), self._progress(()), prompt=prompt))
            elif probe is None:
                break
            elif is_control and self._clamped_block:
                helm.note_playing(())
                yield from self.play(
                    replace(self._clamped_block(probe), progress=self._progress(()))
                )
            else:
                helm.note_playing((probe,))
                yield from self._play_probes((probe,))
        helm.order, self._is_obeying = None, False

    def _progress(self, probes: Sequence[Probe]) -> Progress:
        progress = self._search.progress()
        now = {"fraction": self._share * progress.fraction, "advice": self._recorder.advice(probes)}
        return progress.model_copy(update=now)

    def _shown(self, block: Block, probes: Sequence[Probe]) -> Block:
        """The block, with what a person needs to watch it and to steer."""
        sounding = [self._recorder.condition(each) for each in probes] or [
            each.condition for each in block.trains if each.condition
        ]
        playing = {Target(e.ear or Ear.BOTH, e.frequency_hz, e.conduction): e for e in sounding}
        self._latest.update(playing)
        if self._helm is None:
            return block
        steering = self._helm.steering(
            playing.keys(), self._glimpses(), self.has_time, bool(self._clamped_block)
        )
        remaining_s = self._helm.remaining_s(self._spent_s)
        if remaining_s is not None:
            remaining_s = min(remaining_s, max(self._samples_left, 0) / AUDIO_RATE_HZ)
        shown = block.progress.model_copy(update={"steering": steering, "remaining_s": remaining_s})
        return replace(block, progress=shown, preview=self._preview)

    def _glimpses(self) -> dict[Target, Glimpse]:
        return {target: self._recorder.glimpse(each) for target, each in self._latest.items()}

    def _preview(self) -> tuple[Figure, ...]:
        figures = {each.event: self._recorder.figure(each) for each in self._latest.values()}
        return tuple(each.model_copy(update={"id": name}) for name, each in figures.items() if each)
