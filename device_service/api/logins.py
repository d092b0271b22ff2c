"""Who is logged in, whose screen has locked, and who must wait before guessing again.

All times here are monotonic, so setting the clock neither locks nor unlocks anything.
"""

import math
import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from device_service.api.errors import Denied
from device_service.api.late_audit import LOGIN, LateAudit
from device_service.records.operators import Operator
from device_service.records.store import Records
from device_service.records.terms import SYSTEM

FREE_GUESSES = 5
FIRST_WAIT_S = 15
LONGEST_WAIT_S = 900

_FORGOTTEN_AFTER_S = 12 * 3600
_MOST_KEPT = 500


@dataclass
class Login:
    operator_id: str
    secret_hash: str
    """As it was at login: changing a PIN ends the logins made with the old one."""
    active_at_s: float
    is_locked: bool = False


class Logins:
    def __init__(self, records: Records, clock: Callable[[], float] = time.monotonic) -> None:
        self.clock = clock
        self.audit = LateAudit(records)
        self._records = records
        self._logins: dict[str, Login] = {}
        self._failures: dict[str, tuple[int, float]] = {}
        self._started_s = clock()
        self._guessing = threading.Lock()
        self._changing = threading.Lock()

    def check(self, name: str, secret: str) -> Operator:
        """The operator, if the secret is theirs. Each wrong guess past five doubles the wait."""
        records = self._records
        with self._guessing:  # One at a time, or a burst of guesses would share one allowance.
            operator = records.operators.by_name(name)
            key = f"unknown:{name.strip().lower()}"
            if operator:  # A new PIN starts afresh.
                key = records.operators.secret_hash(operator.id)
            count, failed_at_s = self._failures.get(key, (0, self._started_s))
            if operator and operator.active:  # One count outlasts a restart, the other a full disk.
                count = max(count, records.operators.failed_logins(operator.id))
            self._refuse_if_too_soon(count, failed_at_s)
            if records.operators.verify(operator, secret) and operator:
                self._failures.pop(key, None)
                return operator
            self._failures[key] = (count + 1, self.clock())
            unknown = [each for each in self._failures if each.startswith("unknown:")]
            for each in unknown[:-_MOST_KEPT]:
                del self._failures[each]
        self.audit.record(SYSTEM, "session.refuse", operator.id if operator else "")
        raise Denied(401, "wrong_secret", "The name or the PIN is wrong; try again.")

    def begin(self, operator: Operator) -> str:
        """The key that stands for this login."""
        key = f"w5s_{secrets.token_urlsafe(32)}"
        login = Login(operator.id, self._records.operators.secret_hash(operator.id), self.clock())
        self.audit.record(operator.name, LOGIN, operator.id)
        with self._changing:
            self._logins[key] = login
            if len(self._logins) > _MOST_KEPT:
                del self._logins[min(self._logins, key=lambda k: self._logins[k].active_at_s)]
        return key

    def end(self, key: str) -> None:
        with self._changing:
            self._logins.pop(key, None)

    def find(self, key: str) -> tuple[Login, Operator] | None:
        login, operators = self._logins.get(key), self._records.operators
        if login is None:
            return None
        operator = operators.find(login.operator_id)
        is_stale = self.clock() - login.active_at_s > _FORGOTTEN_AFTER_S
        is_same = operator and operators.secret_hash(operator.id) == login.secret_hash
        if operator is None or not operator.active or not is_same or is_stale:
            self.end(key)
            return None
        login.is_locked |= self.locks_in_s(login) <= 0
        return login, operator

    def locks_in_s(self, login: Login) -> float:
        return login.active_at_s + self._records.settings.site.idle_lock_s - self.clock()

    def _refuse_if_too_soon(self, failures: int, failed_at_s: float) -> None:
        if failures < FREE_GUESSES:
            return
        wait_s = min(FIRST_WAIT_S * 2 ** min(failures - FREE_GUESSES, 20), LONGEST_WAIT_S)
        left_s = math.ceil(failed_at_s + wait_s - self.clock())
        if left_s > 0:
            message = f"Too many wrong guesses; wait {left_s} s and try again."
            raise Denied(429, "throttled", message, {"Retry-After": str(left_s)})
