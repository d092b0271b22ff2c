"""A live electrode check, which holds the rig only while someone is looking at it."""

import logging
import threading
import time
from contextlib import closing

from pydantic import Field

from device_service.clinic.claims import Claim
from device_service.clinic.station import ELECTRODE_CHECK, Station
from device_service.rig.electrodes import ElectrodeCheck, watch_electrodes
from device_service.rig.ports import RigProvider
from protocols.figures import Frozen
from protocols.plan import Needs
from protocols.terms import WavefiveError

UNWATCHED_S = 20.0
LONGEST_S = 900.0
_FIRST_CHECK_WITHIN_S = 15.0
_LET_GO_WITHIN_S = 5.0
_log = logging.getLogger(__name__)


class ContactState(Frozen):
    running: bool = False
    check: ElectrodeCheck | None = Field(default=None, description="Of the last second or two.")
    problem: str | None = Field(default=None, description="Why the check ended, if it failed.")
    loudspeaker: bool = Field(default=False, description="These options use no earphones.")


class _Watch:
    def __init__(self) -> None:
        self.state = ContactState(running=True)
        self.read_at_s = time.monotonic()
        self.has_news = threading.Event()
        self._ending = threading.Event()
        self._ended = threading.Event()

    def run(self, claim: Claim, provider: RigProvider, needs: Needs) -> None:
        problem, began_s = None, time.monotonic()
        try:
            with claim, closing(watch_electrodes(provider, needs)) as checks:
                for count, check in enumerate(checks, 1):
                    self.state = ContactState(
                        running=True, check=check, loudspeaker=needs.loudspeaker
                    )
                    self.has_news.set()
                    now_s = time.monotonic()
                    is_forgotten = now_s > min(self.read_at_s + UNWATCHED_S, began_s + LONGEST_S)
                    # A virtual rig would race ahead; a real one never has to wait here.
                    if is_forgotten or self._ending.wait(max(began_s + count - 1 - now_s, 0)):
                        break
        except WavefiveError as error:
            problem = str(error)
        except Exception:
            _log.exception("The electrode check failed")
            problem = "The electrode check failed. Try again, and report this if it recurs."
        self.state = ContactState(problem=problem)
        self._ended.set()
        self.has_news.set()

    def stop(self) -> None:
        """Returns once the rig is free."""
        self._ending.set()
        self._ended.wait(_LET_GO_WITHIN_S)


class ContactCheck:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._watch: _Watch | None = None

    def start(self, needs: Needs, provider: RigProvider) -> None:
        """Returns with the first reading, or raises if the rig will not give one."""
        watch = _Watch()
        claim = self._station.claim(ELECTRODE_CHECK, watch.stop)
        self._watch = watch
        threading.Thread(target=watch.run, args=[claim, provider, needs], daemon=True).start()
        watch.has_news.wait(_FIRST_CHECK_WITHIN_S)
        if watch.state.problem:
            raise WavefiveError(watch.state.problem)

    def read(self) -> ContactState:
        watch = self._watch
        if watch is None:
            return ContactState()
        watch.read_at_s = time.monotonic()
        return watch.state

    def stop(self) -> None:
        if self._watch:
            self._watch.stop()
