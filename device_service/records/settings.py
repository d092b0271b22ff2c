"""Settings, stored a group at a time. A group is a model with defaults and a `key`."""

from typing import ClassVar, Literal, TypeVar

from pydantic import Field

from device_service.records.database import Database
from device_service.records.terms import Entered, Name, Note


class SettingsGroup(Entered):
    key: ClassVar[str]


GroupT = TypeVar("GroupT", bound=SettingsGroup)


class SiteSettings(SettingsGroup):
    key = "site"

    name: Name = Field(default="", description="Heads each report.")
    contact: Note = Field(default="", description="Whom parents should call.")
    language: Name = "en"
    paper: Literal["a4", "letter"] = "a4"
    idle_lock_s: int = Field(default=300, ge=5, le=3600)
    keep_raw_days: int | None = Field(
        default=None, ge=1, le=36_500, description="For raw recordings. None keeps them for ever."
    )
    keep_passed_raw_days: int | None = Field(
        default=None, ge=1, le=36_500, description="A shorter time for screens that passed."
    )


class Settings:
    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, group: type[GroupT]) -> GroupT:
        text = self._database.value("SELECT value FROM settings WHERE key = ?", [group.key])
        return group.model_validate_json(text or "{}")

    def put(self, values: SettingsGroup) -> None:
        sql = "INSERT OR REPLACE INTO settings (key, value) VALUES (?, ?)"
        self._database.execute(sql, [values.key, values.model_dump_json()])

    @property
    def site(self) -> SiteSettings:
        return self.get(SiteSettings)
