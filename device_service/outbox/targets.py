"""The site's destinations, and from when each is sent results."""

from datetime import datetime

from device_service.outbox.destination import Destination
from device_service.records.settings import SettingsGroup
from device_service.records.store import Records
from device_service.records.terms import Entered, NotFound

SITE = "site"
"""The first destination. Each keeps its id when its address changes, so nothing is sent anew."""


class Target(Entered):
    destination: Destination
    since: datetime
    """With the two counts, marks which results are new, even if the clock then goes back."""
    after_test: int = 0
    after_visit: int = 0


class OutboxSettings(SettingsGroup):
    """The first four fields are those of the `Target` named `site`."""

    key = "outbox"

    destination: Destination | None = None
    since: datetime | None = None
    after_test: int = 0
    after_visit: int = 0
    others: dict[str, Target] = {}  # noqa: RUF012

    @property
    def targets(self) -> dict[str, Target]:
        if self.destination is None or self.since is None:
            return self.others
        return {SITE: Target(**{name: getattr(self, name) for name in _FIELDS}), **self.others}

    def with_target(self, target_id: str, target: Target | None) -> "OutboxSettings":
        if target_id == SITE:
            return self.model_copy(update=dict(target) if target else {"destination": None})
        others = {**self.others, target_id: target}
        return self.model_copy(update={"others": {k: v for k, v in others.items() if v}})


_FIELDS = tuple(Target.model_fields)


def targets(records: Records) -> dict[str, Target]:
    return records.settings.get(OutboxSettings).targets


def destination_named(records: Records, target_id: str) -> Destination:
    if target := targets(records).get(target_id):
        return target.destination
    raise NotFound(f"There is no destination {target_id!r}; check the id.")
