"""Pause, resume, stop and steering, as other threads ask for them."""

import threading

from device_service.rig.ports import Output
from protocols.evidence import Ending
from protocols.steering import SteeringOrder
from protocols.terms import WavefiveError

_MOST_WAITING_ORDERS = 32


class Controls:
    """Mutes in the caller's thread, so that silence never waits for the engine."""

    def __init__(self) -> None:
        self.ending: Ending | None = None
        self.wants_pause = False
        self.is_muted = False
        self.changed = threading.Event()
        self._orders: list[SteeringOrder] = []
        self._output: Output | None = None
        self._lock = threading.RLock()  # A signal handler may stop the thread that holds it.

    def attach(self, output: Output | None) -> None:
        with self._lock:
            self._output = output
            if self.is_muted:
                self._mute()

    def pause(self) -> None:
        with self._lock:
            self.wants_pause = True
            self._mute()

    def resume(self) -> None:
        self.wants_pause = False
        self.changed.set()

    def stop(self, ending: Ending) -> None:
        with self._lock:
            self.ending = self.ending or ending
            self._mute()
        self.changed.set()

    def steer(self, order: SteeringOrder) -> None:
        with self._lock:
            if len(self._orders) >= _MOST_WAITING_ORDERS:
                raise WavefiveError("Too many orders are waiting; resume the test first.")
            self._orders.append(order)

    def take_orders(self) -> tuple[SteeringOrder, ...]:
        with self._lock:
            orders, self._orders = self._orders, []
        return tuple(orders)

    def unmute_if_wanted(self) -> bool:
        """True if sound may now play."""
        with self._lock:
            if self.is_muted and not self.wants_pause and not self.ending and self._output:
                self._output.unmute()
                self.is_muted = False
            return not self.is_muted

    def _mute(self) -> None:
        self.is_muted = True
        if self._output:
            self._output.mute()
