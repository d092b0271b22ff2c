"""The loop of a live or simulated test."""

import logging
import time
from contextlib import suppress
from dataclasses import replace

from device_service.engine.bench import Bench
from device_service.engine.controls import Controls
from device_service.engine.driver import PlanDriver, ending_for_error
from device_service.engine.request import State, Status
from device_service.engine.stage import Stage
from device_service.engine.watch import GIVE_UP_AFTER_S
from device_service.recordings.journal import JournalWriter
from device_service.rig.calibration import LevelRefused
from device_service.rig.ports import Rig, RigFault
from protocols.evidence import Ending, Evidence
from protocols.figures import Figure
from protocols.plan import TASK_SILENCE_SAMPLES, Block, Needs, Prompt
from protocols.results import Result
from protocols.steering import SteeringOrder
from protocols.terms import AUDIO_RATE_HZ, Cause, Modality, Task, WavefiveError

LONGEST_OPERATOR_PAUSE_S = 1800.0
AUTOMATIC_PAUSES_ALLOWED_S = 300.0
"""In all, or as long as the plan's longest sound if that is more."""

_EPOCH_TAIL_FRAMES = AUDIO_RATE_HZ
_PREVIEW_EVERY_S = 2.0
_NOTES_EVERY_S = 10.0
_OUT_OF_TIME = Ending(
    Cause.TOO_LITTLE_DATA,
    "The test reached its time limit with too little usable signal. Check the electrodes and the "
    "cables, settle the patient, and test again.",
)
_FORGOTTEN = Ending(Cause.STOPPED, "The test was paused for half an hour. Start it again.")
_TASK_FORGOTTEN = Ending(
    Cause.OPERATOR_TASK,
    "The test waited half an hour for the operator to do what it asked. Start it again.",
)
_WAITS_FOR_OPERATOR = {Cause.OPERATOR_PAUSE: _FORGOTTEN, Cause.OPERATOR_TASK: _TASK_FORGOTTEN}
_log = logging.getLogger(__name__)


class _Ended(Exception):
    def __init__(self, ending: Ending) -> None:
        self.ending = ending


class Run:
    def __init__(
        self,
        rig: Rig,
        stage: Stage,
        driver: PlanDriver,
        needs: Needs,
        controls: Controls,
        journal: JournalWriter | None,
    ) -> None:
        self.status = Status(uses_button=Modality.BUTTON in rig.inputs)
        self._bench = Bench(rig, stage, needs, journal)
        self._stage = stage
        self._driver = driver
        self._needs = needs
        self._controls = controls
        self._journal = journal
        self._held: Evidence | None = None
        self._prompt: Prompt | None = None
        """What the operator has been asked, and has not yet done."""
        self._started_s: float | None = None
        self._waited_s = 0.0
        self._noted_s = -_NOTES_EVERY_S
        self._next_preview = time.monotonic() + _PREVIEW_EVERY_S / 2
        self._figures: tuple[Figure, ...] = ()

    def to_the_end(self) -> Result:
        """Whatever goes wrong, the sound stops first and a result follows."""
        ending = None
        try:
            self._play_plan()
        except Exception as error:
            self._bench.rig.output.mute()
            ending = _ending_for(error)
        finally:
            self._bench.rig.output.mute()
        if ending:
            self._end_plan(ending)
        notes = self._bench.notes()
        if self._journal:
            with suppress(OSError):
                self._journal.add_notes(notes)
        assert self._driver.findings is not None
        self._publish(State.FINISHED)
        return self._stage.result(
            self._driver.findings, notes, self._driver.ending, self._elapsed_s
        )

    def steer(self, order: SteeringOrder) -> SteeringOrder:
        """May be called from any thread. The plan gets the order with its next evidence."""
        steering = self._driver.block.progress.steering
        if self._driver.findings is not None:
            raise WavefiveError("The test has ended, so it takes no more orders.")
        if steering is None:
            raise WavefiveError("This test follows a fixed plan. Only a search can be steered.")
        if self._prompt:  # Or the plan would take the task as done when it was not.
            raise WavefiveError("The test is waiting for a task to be done; do that first.")
        order = steering.completed(order)
        self._controls.steer(order)
        return order

    @property
    def _elapsed_s(self) -> float:
        return 0.0 if self._started_s is None else self._bench.now_s - self._started_s

    def _play_plan(self) -> None:
        bench = self._bench
        while not bench.clocks_are_locked():
            self._rest()
        self._started_s = bench.now_s
        if self._controls.is_muted:
            self._wait_out_pause()
        while self._driver.findings is None:
            # The margin lets a plan that uses all its time wait for its last evidence.
            if self._elapsed_s - bench.paused_s > self._needs.longest_s + 10:
                raise _Ended(_OUT_OF_TIME)
            if prompt := self._driver.block.prompt:
                self._have_done(prompt)
            self._play(self._driver.block)
            if not self._held and self._pause_cause():  # What is held goes to the plan first.
                self._keep_evidence(State.PAUSED)
                self._wait_out_pause()
            evidence, self._held = self._held or bench.evidence(), None
            self._step(evidence)

    def _play(self, block: Block) -> None:
        bench = self._bench
        end_frame = bench.frame + block.length_samples
        audio = bench.begin(block)
        for start in range(0, block.length_samples, bench.slice_frames):
            self._check_stop()
            if self._controls.is_muted:
                bench.abandon((bench.frame, end_frame))
                return
            count = min(bench.slice_frames, block.length_samples - start)
            bench.exchange({ear: each[start : start + count] for ear, each in audio.items()}, count)
            self._publish(State.RUNNING)

    def _have_done(self, prompt: Prompt) -> None:
        """Returns once the task is done. Only a resume that follows the asking counts."""
        bench = self._bench
        if bench.rig.operator:
            bench.rest(TASK_SILENCE_SAMPLES)
            bench.rig.operator(prompt)
        else:
            self._keep_evidence(State.PAUSED if self._pause_cause() else State.RUNNING)
            self._prompt = prompt
            if prompt.task is Task.CLAMP_TUBE:
                bench.clamped.update(prompt.ear.sides)
            self._controls.pause()
            self._wait_out_pause()
            if prompt.task is Task.RELEASE_TUBE:
                bench.clamped.difference_update(prompt.ear.sides)
        if self._journal:
            self._journal.note_done(prompt)

    def _pause_cause(self) -> Cause | None:
        if self._controls.is_muted:
            return Cause.OPERATOR_TASK if self._prompt else Cause.OPERATOR_PAUSE
        return self._bench.watch.trouble

    def _keep_evidence(self, state: State) -> None:
        """Holds the response to the last sounds for the plan, which sees nothing of the pause."""
        bench = self._bench
        began_s, last_frame = bench.now_s, bench.frame + _EPOCH_TAIL_FRAMES
        while bench.settled_frame < last_frame and bench.now_s < began_s + 5:
            self._rest_paused(state)
        self._held = bench.evidence()

    def _wait_out_pause(self) -> None:
        bench = self._bench
        cause, began_s = None, bench.now_s
        self._unmute_if_wanted()
        while now := self._pause_cause():
            if (now in _WAITS_FOR_OPERATOR) != (cause in _WAITS_FOR_OPERATOR):
                began_s = bench.now_s
            cause = now
            if cause in _WAITS_FOR_OPERATOR:
                self._wait_for_operator(cause, bench.now_s - began_s)
            else:
                self._wait_for_calm(cause, bench.now_s - began_s)
            self._rest_paused()
            bench.evidence()
            self._unmute_if_wanted()

    def _unmute_if_wanted(self) -> None:
        if self._controls.is_muted:
            self._bench.abandon((self._bench.frame - 1, self._bench.frame))
            if self._controls.unmute_if_wanted():
                self._prompt = None

    def _wait_for_operator(self, cause: Cause, paused_s: float) -> None:
        if paused_s > LONGEST_OPERATOR_PAUSE_S:
            raise _Ended(_WAITS_FOR_OPERATOR[cause])
        if not self._bench.rig.real_time:  # Or simulated hours would pass in a moment.
            self._controls.changed.wait(self._bench.slice_frames / AUDIO_RATE_HZ)
            self._controls.changed.clear()

    def _wait_for_calm(self, cause: Cause, paused_s: float) -> None:
        self._waited_s += self._bench.slice_frames / AUDIO_RATE_HZ
        allowed_s = max(AUTOMATIC_PAUSES_ALLOWED_S, self._needs.longest_s)
        if paused_s > GIVE_UP_AFTER_S[cause] or self._waited_s > allowed_s:
            raise _Ended(self._bench.watch.giving_up(cause))

    def _rest_paused(self, state: State = State.PAUSED) -> None:
        self._publish(state)
        self._rest()
        self._bench.paused_s += self._bench.slice_frames / AUDIO_RATE_HZ

    def _rest(self) -> None:
        self._check_stop()
        self._bench.rest()

    def _check_stop(self) -> None:
        if self._controls.ending:
            raise _Ended(self._controls.ending)

    def _step(self, evidence: Evidence) -> None:
        evidence = replace(evidence, orders=self._controls.take_orders())
        if self._journal:
            self._journal.add_step(evidence)
        self._driver.step(evidence)  # Nothing may fail in between, or replay would see more.
        if self._journal and self._bench.now_s >= self._noted_s + _NOTES_EVERY_S:
            self._noted_s = self._bench.now_s
            self._journal.add_notes(self._bench.notes())
        if self._driver.findings is None:
            self._draw_preview()

    def _end_plan(self, ending: Ending) -> None:
        if self._driver.findings is not None:
            return
        evidence = Evidence(self._held.chunks if self._held else {}, ending)
        if ending.cause is Cause.STOPPED and not self._held:  # After a fault, trust nothing new.
            with suppress(Exception):
                evidence = self._bench.evidence(ending)
        if self._journal:
            with suppress(OSError):
                self._journal.add_step(evidence)
        self._driver.step(evidence)

    def _draw_preview(self) -> None:
        """The wall clock paces drawing only; no decision depends on it."""
        began = time.monotonic()
        if self._driver.block.preview and began >= self._next_preview:
            try:
                self._figures = self._driver.block.preview()
            except Exception:
                _log.exception("A preview could not be drawn")
            self._next_preview = began + max(_PREVIEW_EVERY_S, 40 * (time.monotonic() - began))

    def _publish(self, state: State) -> None:
        watch, cause = self._bench.watch, self._pause_cause() if state is State.PAUSED else None
        self.status = Status(
            state=state,
            paused_for=cause,
            electrodes_at_fault=watch.at_fault if cause in (Cause.CONTACT, Cause.NOISE) else (),
            prompt=self._prompt if state is State.PAUSED else None,
            elapsed_s=self._elapsed_s,
            progress=self._driver.block.progress,
            noise_fraction=watch.noise_fraction,
            room_level_dba=watch.room_level_dba,
            eeg=watch.strip,
            uses_button=self.status.uses_button,
            figures=self._figures,
        )


def _ending_for(error: Exception) -> Ending:
    if isinstance(error, _Ended | RigFault):
        return error.ending
    if isinstance(error, LevelRefused):
        return Ending(Cause.LEVEL_REFUSED, str(error))
    if isinstance(error, OSError):
        return Ending(
            Cause.DISK_FULL,
            f"The recording could not be saved ({error.strerror}). Free some space and test again.",
        )
    return ending_for_error(error)
