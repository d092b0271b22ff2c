"""Finds protocols: each is a file `protocols/FOLDER/definitions/ID.toml`."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from protocols.ages import parse_age
from protocols.evidence import Recording
from protocols.fingerprint import fingerprint
from protocols.plan import Context, Method, Needs, Plan, Settings
from protocols.results import Findings
from protocols.suitability import Ages
from protocols.terms import WavefiveError

SettingsT = TypeVar("SettingsT", bound=Settings)
_PACKAGE = Path(__file__).parent


class _Definition(Settings):
    id: str
    version: int
    title: str
    summary: str
    method: str
    """`module:NAME` of its `Method`."""
    screening: bool = False
    screen_kind: str | None = None
    method_code: tuple[str, str] | None = None
    shared_markers: bool = False
    youngest: str | None = None
    oldest: str | None = None
    parameters: dict[str, Any]


@dataclass(frozen=True)
class Protocol:
    """A versioned definition. Its code is imported when first needed."""

    id: str
    version: int
    title: str
    summary: str
    screening: bool
    """True if it gives each ear a pass or a refer."""
    hash: str
    """Of the definition and of every data file that its code can reach."""
    method_path: str
    parameter_values: Mapping[str, Any]
    screen_kind: str | None = None
    """What a screen measures, such as `abr`. Screens of one kind share a site's options."""
    method_code: tuple[str, str] | None = None
    """A screen's LOINC answer to "screen method", and its wording."""
    shared_markers: bool = False
    """True if its detector can tell apart several sounds on one marker."""
    ages: Ages = field(default_factory=Ages)
    """Those that it is meant for. Any other gets a warning, before the start and in the result."""

    @cached_property
    def method(self) -> Method[Any, Any]:
        module, _, name = self.method_path.partition(":")
        method: Method[Any, Any] = getattr(import_module(module), name)
        return method

    @cached_property
    def parameters(self) -> Settings:
        model: type[Settings] = self.method.parameters
        return _validated(model, self.parameter_values, f"{self.id}.toml")

    def options(self, chosen: Mapping[str, Any] | None = None) -> Settings:
        """The operator's choices, checked, with defaults for the rest."""
        model: type[Settings] = self.method.options
        return _validated(model, chosen or {}, f"The options of {self.id}")

    def needs(self, options: Settings) -> Needs:
        return self.method.needs(self.parameters, options)

    def plan(self, options: Settings, context: Context) -> Plan:
        plan = self.method.plan(self.parameters, options, context)
        return self._warning_of_age(plan, context) if self.ages.warning(context.age_days) else plan

    def _warning_of_age(self, plan: Plan, context: Context) -> Plan:
        return self.ages.warned((yield from plan), context.age_days)

    def analyze(
        self, options: Settings, context: Context, recordings: Sequence[Recording]
    ) -> Findings:
        if self.method.analyze is None:
            raise WavefiveError(f"{self.id} cannot read other devices' files; use `wavefive run`.")
        findings = self.method.analyze(self.parameters, options, context, recordings)
        return self.ages.warned(findings, context.age_days)


def _validated(model: type[SettingsT], values: Mapping[str, Any], where: str) -> SettingsT:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        name = ".".join(str(part) for part in first["loc"])
        if first["type"] == "extra_forbidden":
            known = ", ".join(model.model_fields) or "none"
            raise WavefiveError(f"{where}: {name!r} is unknown; the names are: {known}.") from None
        quoted = f"{name} = {first['input']!r}: " if name else ""
        raise WavefiveError(f"{where}: {quoted}{first['msg']}.") from None


def load_definition(path: Path) -> Protocol:
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8"))
    except tomllib.TOMLDecodeError as error:
        raise WavefiveError(f"{path.name} is damaged ({error}); reinstall Wavefive.") from None
    definition = _validated(_Definition, values, path.name)
    return Protocol(
        id=definition.id,
        version=definition.version,
        title=definition.title,
        summary=definition.summary,
        screening=definition.screening,
        hash=fingerprint(path, definition.method.partition(":")[0], _PACKAGE),
        method_path=definition.method,
        parameter_values=definition.parameters,
        screen_kind=definition.screen_kind,
        method_code=definition.method_code,
        shared_markers=definition.shared_markers,
        ages=Ages(*(parse_age(a) if a else None for a in (definition.youngest, definition.oldest))),
    )


@cache
def all_protocols() -> tuple[Protocol, ...]:
    paths = sorted(_PACKAGE.glob("*/definitions/*.toml"))
    return tuple(load_definition(path) for path in paths)


_draft: ContextVar[Protocol | None] = ContextVar("draft", default=None)


@contextmanager
def drafting(method: Method[Any, Any]) -> Iterator[Protocol]:
    """Lets this thread find a method that has no definition yet. Its parameters need defaults."""
    draft = Protocol("draft", 0, "Draft protocol", "", False, "", "", {})
    vars(draft)["method"] = method  # Where `cached_property` looks first.
    token = _draft.set(draft)
    try:
        yield draft
    finally:
        _draft.reset(token)


def find_protocol(protocol_id: str) -> Protocol:
    if (draft := _draft.get()) and draft.id == protocol_id:
        return draft
    for protocol in all_protocols():
        if protocol.id == protocol_id:
            return protocol
    known = ", ".join(protocol.id for protocol in all_protocols())
    raise WavefiveError(f"There is no protocol {protocol_id!r}; choose one of: {known}.")


def describe_protocols(protocol_id: str | None = None) -> list[dict[str, Any]]:
    """All of them as plain values; or one, with its default options, which take a while to load."""
    names = ("id", "title", "summary", "version", "hash", "screening", "screen_kind")
    chosen = (find_protocol(protocol_id),) if protocol_id else all_protocols()
    described = [{name: getattr(protocol, name) for name in names} for protocol in chosen]
    if protocol_id:
        described[0]["options"] = chosen[0].options().model_dump(mode="json")
    return described
