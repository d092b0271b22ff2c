"""The screening programme's rules, as a site's settings."""

import tomllib
from collections.abc import Mapping
from importlib.resources import files
from typing import Annotated, Any

from pydantic import Field, JsonValue, field_validator

from device_service.records.patients import RiskFactor
from device_service.records.settings import SettingsGroup
from device_service.records.visits import Setting
from protocols.catalogue import Protocol, all_protocols, find_protocol
from protocols.terms import WavefiveError

_FILE = tomllib.loads(files(__package__).joinpath("programme.toml").read_text("utf-8"))
_DEFAULTS: dict[str, Any] = _FILE["checked"] | _FILE["unchecked"]
_RISK_DAYS = {RiskFactor(risk): days for risk, days in _DEFAULTS["risk_within_days"].items()}
DEFAULT_SCREEN = "abr-screen"


class ProgrammeRules(SettingsGroup):
    key = "programme"

    screen_by_days: int = Field(_DEFAULTS["screen_by_days"], ge=1, le=3650)
    diagnose_by_days: int = Field(_DEFAULTS["diagnose_by_days"], ge=1, le=3650)
    youngest_hours: float = Field(_DEFAULTS["youngest_hours"], ge=0, le=1000)
    youngest_postmenstrual_weeks: float = Field(
        _DEFAULTS["youngest_postmenstrual_weeks"], ge=20, le=50
    )
    oldest_days: int = Field(_DEFAULTS["oldest_days"], ge=1, le=50_000)
    intensive_care_refers_at_once: bool = _DEFAULTS["intensive_care_refers_at_once"]
    inpatient_screens: int = Field(_DEFAULTS["inpatient_screens"], ge=1, le=5)
    outpatient_rescreens: int = Field(_DEFAULTS["outpatient_rescreens"], ge=0, le=5)
    both_ears_in_one_sitting: bool = _DEFAULTS["both_ears_in_one_sitting"]
    sitting_hours: float = Field(_DEFAULTS["sitting_hours"], gt=0, le=24)
    risk_follow_up_by_days: int | None = Field(
        _DEFAULTS["risk_follow_up_by_days"],
        ge=1,
        le=3650,
        description="The age for risks that have no deadline of their own. None: no follow-up.",
    )
    consent_required: bool = Field(False, description="A refusal always blocks a test.")
    usual_setting: Setting = Setting.INPATIENT
    work_list_days: int = Field(
        14, ge=1, le=365, description="How long a baby who needs a screen stays on the work list."
    )
    screen_protocol: str = Field(
        DEFAULT_SCREEN, max_length=200, description="The id of the screen that the kiosk starts."
    )
    screening_options: dict[str, JsonValue] = Field(
        default_factory=dict,
        max_length=50,
        description="The site's options for its screen, such as level and stimulus.",
    )
    confirmed: bool = Field(False, description="The site has checked the provisional rules.")
    risk_within_days: dict[RiskFactor, Annotated[int, Field(ge=0, le=3650)]] = Field(
        _RISK_DAYS,
        description="Deadlines that count from the event, or from birth where it has no date.",
    )
    risk_test_from_days: int = Field(
        _DEFAULTS["risk_test_from_days"],
        ge=0,
        le=3650,
        description="A discharge at a younger age leaves the other risks open: their loss is late.",
    )
    rescreen_both_ears: bool = _DEFAULTS["rescreen_both_ears"]
    outpatient_after_hours: float = Field(_DEFAULTS["outpatient_after_hours"], ge=0, le=1000)
    incomplete_screens: int = Field(
        _DEFAULTS["incomplete_screens"], ge=1, le=20, description="So many go to audiology."
    )
    cmv_test_by_days: int | None = Field(
        _DEFAULTS["cmv_test_by_days"], ge=1, le=365, description="None: no prompt."
    )
    conclude_within_days: int = Field(_DEFAULTS["conclude_within_days"], ge=0, le=3650)
    retest_within_days: int = Field(_DEFAULTS["retest_within_days"], ge=1, le=3650)
    medical_within_days: int = Field(_DEFAULTS["medical_within_days"], ge=1, le=3650)
    monitor_within_days: int = Field(_DEFAULTS["monitor_within_days"], ge=1, le=3650)
    intervene_by_days: int = Field(_DEFAULTS["intervene_by_days"], ge=1, le=3650)
    lost_after_days: int = Field(
        _DEFAULTS["lost_after_days"], ge=0, le=3650, description="So long overdue counts as lost."
    )

    @field_validator("risk_within_days")
    @classmethod
    def _keeps_the_others(cls, given: dict[RiskFactor, int]) -> dict[RiskFactor, int]:
        return _RISK_DAYS | given

    def days_for(self, risk: RiskFactor) -> int | None:
        """A risk's own deadline is never longer than the general one."""
        both = (self.risk_within_days.get(risk), self.risk_follow_up_by_days)
        return min((days for days in both if days is not None), default=None)

    def site_screen(self) -> Protocol:
        """The default stands in for a screen that has left the catalogue."""
        chosen = (p for p in all_protocols() if p.screening and p.id == self.screen_protocol)
        return next(chosen, None) or find_protocol(DEFAULT_SCREEN)

    def default_options(self, protocol: Protocol) -> Mapping[str, JsonValue]:
        """Another kind of screen gets none: its `level`, say, would mean something else."""
        kinds = [each.screen_kind for each in all_protocols() if each.id == self.screen_protocol]
        is_alike = protocol.screening and protocol.screen_kind in kinds
        known = protocol.method.options.model_fields if is_alike else {}
        return {name: value for name, value in self.screening_options.items() if name in known}

    def check_options(self) -> None:
        """Refuse a screen that is none, an option that it lacks, or a value it would not take."""
        screens = [protocol for protocol in all_protocols() if protocol.screening]
        if self.site_screen().id != self.screen_protocol:
            known = ", ".join(protocol.id for protocol in screens)
            raise WavefiveError(f"{self.screen_protocol!r} is no screen; choose one of: {known}.")
        self.site_screen().options(self.screening_options)
        for protocol in screens:
            protocol.options(self.default_options(protocol))


PROVISIONAL_RULES = tuple(name for name in _FILE["unchecked"] if name != "source")
