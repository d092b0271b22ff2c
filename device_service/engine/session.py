"""One test on one rig, from opening the devices to the result."""

import logging
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from device_service.engine.button import Button
from device_service.engine.controls import Controls
from device_service.engine.driver import PlanDriver
from device_service.engine.request import Request, Status
from device_service.engine.run import Run
from device_service.engine.stage import Stage, make_header
from device_service.recordings.journal import JournalWriter
from device_service.rig.ports import Rig, RigProvider
from protocols.catalogue import find_protocol
from protocols.evidence import Ending
from protocols.results import Result
from protocols.steering import SteeringOrder
from protocols.terms import Cause, Modality, WavefiveError

STOPPED = Ending(Cause.STOPPED, "The test was stopped. Test again when the patient is ready.")
_log = logging.getLogger(__name__)


class Session:
    """`run` blocks; the other methods may be called from any thread."""

    def __init__(
        self, request: Request, provider: RigProvider, journal_path: Path | None = None
    ) -> None:
        self.request = request
        self.protocol = find_protocol(request.protocol_id)
        self.options = self.protocol.options(request.options)
        self.needs = self.protocol.needs(self.options)
        self._provider = provider
        self._journal_path = journal_path
        self._controls = Controls()
        self._resources = ExitStack()
        self._button: Button | None = None
        self._run: Run | None = None

    def open(self) -> None:
        """Do all that can be refused, before any sound. `run` does this if it has not been done."""
        if self._run is not None:
            return
        with ExitStack() as resources:
            rig = self._provider.open(self.needs, seed=self.request.seed)
            resources.callback(rig.close)
            rig = self._checked(self._with_button(rig))
            stage = Stage(
                self.protocol, make_header(self.request, self.protocol, self.options, rig)
            )
            driver = PlanDriver(stage)
            stage.mixer.check(driver.block)
            journal = None
            if self._journal_path is not None:
                journal = JournalWriter(self._journal_path, stage.header)
                resources.callback(journal.close)
            self._run = Run(rig, stage, driver, self.needs, self._controls, journal)
            self._controls.attach(rig.output)
            resources.callback(self._controls.attach, None)
            self._resources = resources.pop_all()

    def run(self) -> Result:
        """Raises `WavefiveError` if the test cannot start. Once it has, it gives a result."""
        self.open()
        assert self._run is not None
        try:
            return self._run.to_the_end()
        finally:
            self.close()

    def close(self) -> None:
        """Release the rig. Needed only for a session that was opened and never run."""
        try:
            self._resources.close()
        except Exception:  # The result matters more than a device that will not close.
            _log.exception("A device or the journal did not close cleanly")

    @property
    def status(self) -> Status:
        return self._run.status if self._run else Status()

    def pause(self) -> None:
        self._controls.pause()

    def resume(self) -> None:
        self._controls.resume()

    def stop(self, ending: Ending = STOPPED) -> None:
        self._controls.stop(ending)

    def steer(self, order: SteeringOrder) -> SteeringOrder:
        """Gives the order as it will be obeyed. If it is refused, the test goes on as it was."""
        if self._run is None:
            raise WavefiveError("The test has not started, so it takes no orders yet.")
        return self._run.steer(order)

    def press(self) -> None:
        """The patient pressed the response button. A virtual patient's own finger overrides it."""
        if self._button is not None:
            self._button.press()

    def _with_button(self, rig: Rig) -> Rig:
        wanted = any(need.modality is Modality.BUTTON for need in self.needs.streams)
        if not wanted or Modality.BUTTON in rig.inputs:
            return rig
        self._button = Button(rig.output)
        return replace(rig, inputs={**rig.inputs, Modality.BUTTON: self._button.as_input()})

    def _checked(self, rig: Rig) -> Rig:
        for need in self.needs.streams:
            given = rig.inputs.get(need.modality)
            lack = need.unmet_by(given.source.stream if given else None)
            if lack and not need.optional:
                raise WavefiveError(
                    f"{self.protocol.id} {lack}. `wavefive setup` lists what this rig can run."
                )
        return rig
