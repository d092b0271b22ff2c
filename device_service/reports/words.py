"""Wording that reports share, from one message file a language."""

import tomllib
from enum import StrEnum
from functools import cache
from pathlib import Path


class Language(StrEnum):
    ENGLISH = "en"
    SPANISH = "es"


@cache
def messages(language: str) -> dict[str, str]:
    path = Path(__file__).with_name("messages") / f"{Language(language)}.toml"
    return tomllib.loads(path.read_text(encoding="utf-8"))


def say(key: str, language: str = Language.ENGLISH, **values: str) -> str:
    return messages(language)[key].format(**values)


def first_language(*wanted: str) -> Language:
    """The first of these, such as `es-MX`, that we have words in; else English."""
    codes = (each.lower().replace("_", "-").partition("-")[0] for each in wanted)
    return next((Language(code) for code in codes if code in set(Language)), Language.ENGLISH)
