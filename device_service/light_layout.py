"""What each column of an fNIRS stream holds: by a channel map or its maker's description."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
from pydantic import ConfigDict, Field, ValidationError, model_validator

from device_service.files import read_text, read_toml
from protocols.evidence import Channel, Quantity
from protocols.plan import Settings
from protocols.terms import FloatArray, Samples, WavefiveError

Position: TypeAlias = tuple[float, float, float]

_MICROMOLAR_IN = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "μ": 1.0, "micro": 1.0, "n": 1e-3}
_CONCENTRATION = re.compile(r"(milli|micro|[muμn]?)(?:m|mol|molar|moles?)(?:/l(?:it(?:er|re))?)?")
_NIRX_KINDS = {
    "nirs_raw": Quantity.INTENSITY,
    "nirs_hbo": Quantity.HBO_UM,
    "nirs_hbr": Quantity.HBR_UM,
}
_NIRX_LABEL = re.compile(r"S?(\d+)\s*[-_]\s*D?(\d+)", re.IGNORECASE)
_ARTINIS_LABEL = re.compile(r"(?:\[(\w+)\]\s*)?(Rx\d+\w?)\s*-\s*(Tx|L)(\d+)(\w?)(.*)")
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)
_WAVELENGTH = re.compile(r"\b(\d{3}(?:\.\d+)?)\s*(?:nm|$)")


class Form(StrEnum):
    INTENSITY = "intensity"
    DENSITY = "od"
    """By natural logarithm."""
    DENSITY_10 = "od10"
    HAEMOGLOBIN = "haemoglobin"
    """In uM."""


class MappedPair(Settings):
    model_config = ConfigDict(str_strip_whitespace=True)

    source: str = Field(min_length=1, max_length=40)
    detector: str = Field(min_length=1, max_length=40)
    columns: tuple[int, ...] = ()
    """Counted from 1: one for each wavelength, or HbO and then HbR."""
    distance_mm: float = Field(default=30.0, ge=2, le=100)


class ChannelMap(Settings):
    """A pair with no columns only gives its distance, for a stream that describes itself."""

    form: Form = Form.INTENSITY
    wavelengths_nm: tuple[float, ...] = Field(default=(), max_length=8)
    pairs: tuple[MappedPair, ...] = ()

    @model_validator(mode="after")
    def _columns_fit(self) -> Self:
        mapped = [pair for pair in self.pairs if pair.columns]
        wanted = 2 if self.form is Form.HAEMOGLOBIN else len(set(self.wavelengths_nm))
        if mapped and (wanted < 2 or any(len(pair.columns) != wanted for pair in self.pairs)):
            raise ValueError("give two or more wavelengths_nm, and every pair a column for each")
        columns = [column for pair in mapped for column in pair.columns]
        if len(set(columns)) < len(columns) or min(columns, default=1) < 1:
            raise ValueError("columns count from 1, and each may be used once")
        if len({(pair.source, pair.detector) for pair in self.pairs}) < len(self.pairs):
            raise ValueError("a source and detector are listed twice")
        return self


@dataclass(frozen=True)
class Column:
    index: int
    channel: Channel
    factor: float = 1.0


@dataclass(frozen=True)
class Layout:
    columns: tuple[Column, ...]

    @property
    def channels(self) -> tuple[Channel, ...]:
        return tuple(each.channel for each in self.columns)

    def convert(self, samples: FloatArray) -> Samples:
        factors = np.array([each.factor for each in self.columns])
        return np.asarray(samples[:, [each.index for each in self.columns]] * factors, np.float32)


def light_channel(
    source: str,
    detector: str,
    quantity: Quantity,
    wavelength_nm: float | None = None,
    positions_mm: tuple[Position | None, Position | None] = (None, None),
) -> Channel:
    kind = {Quantity.HBO_UM: "HbO", Quantity.HBR_UM: "HbR"}.get(quantity)
    first, second = positions_mm
    distance_mm = math.dist(first, second) if first and second else 0.0
    return Channel(
        f"{source}-{detector} {kind or format(wavelength_nm or 0, 'g')}",
        quantity,
        source,
        detector,
        None if kind else wavelength_nm,
        distance_mm if 0 < distance_mm < math.inf else None,
        first,
        second,
    )


def micromolar_in(unit: str, where: str) -> float:
    match = _CONCENTRATION.fullmatch("".join(unit.split()).casefold())
    if not match:
        raise WavefiveError(f"{where} gives haemoglobin in {unit!r}; export it in uM, mM or M.")
    return _MICROMOLAR_IN[match[1]]


def read_channel_map(path: Path) -> ChannelMap:
    """Wavefive's own map, in TOML or JSON, or a montage in JSON with a `ChMontage` list."""
    text = read_text(path).strip()
    try:
        is_json = text.startswith("{") or path.suffix.lower() == ".json"
        values = json.loads(text) if is_json else read_toml(path)
        found = ChannelMap.model_validate(
            _from_montage(values) if "ChMontage" in values else values
        )
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        quoted = f"{place} = {str(first['input'])[:40]!r}: " if place else ""
        raise WavefiveError(f"{path}: {quoted}{first['msg']}. Correct the channel map.") from None
    except _MALFORMED as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:120]
        raise WavefiveError(f"{path} is not a channel map ({cause}). Correct it.") from None
    if not found.pairs:
        raise WavefiveError(f"{path} lists no pairs of optodes. Correct the channel map.")
    return found


def _from_montage(montage: Mapping[str, Any]) -> dict[str, Any]:
    separations = {"long": "30", "short": "8"} | {
        kind.casefold(): str(text)
        for kind, text in montage.get("SourceDetectorSeparation", {}).items()
    }
    pairs: dict[tuple[str, str], dict[str, Any]] = {}
    for row in sorted(montage["ChMontage"], key=lambda row: float(row["wavelength"])):
        separation = separations[row.get("type", "long").strip().casefold()].strip().casefold()
        number = float(separation.removesuffix("mm").removesuffix("cm").replace(",", "."))
        pair = pairs.setdefault(
            (row["source"].strip(), row["detector"].strip()),
            {"source": row["source"], "detector": row["detector"], "columns": []},
        )
        pair["distance_mm"] = number * (10 if separation.endswith("cm") else 1)
        pair["columns"].append(int(row["channel_idx"]) + 1)
    wavelengths_nm = sorted({float(row["wavelength"]) for row in montage["ChMontage"]})
    return {
        "wavelengths_nm": wavelengths_nm,
        "pairs": sorted(pairs.values(), key=lambda p: p["columns"]),
    }


def find_layout(
    name: str, count: int, description: Mapping[str, Any], channel_map: ChannelMap | None
) -> Layout | None:
    """None if neither says what the columns are.

    `description` is the stream's `desc` element as pyxdf gives it: each child's name leads to a
    list of texts or of such mappings.
    """
    pairs = channel_map.pairs if channel_map else ()
    if channel_map and any(pair.columns for pair in pairs):
        columns = [column for pair in pairs for column in _mapped(pair, channel_map)]
    else:
        columns = _with_distances(name, _described(name, description), pairs)
    if (last := max((each.index + 1 for each in columns), default=0)) > count:
        raise WavefiveError(f"{name} has {count} columns, not {last}; correct the channel map.")
    return Layout(tuple(columns)) if columns else None


def _mapped(pair: MappedPair, channel_map: ChannelMap) -> list[Column]:
    kinds: list[tuple[Quantity, float | None]] = [(Quantity.HBO_UM, None), (Quantity.HBR_UM, None)]
    if channel_map.form is not Form.HAEMOGLOBIN:
        is_raw = channel_map.form is Form.INTENSITY
        quantity = Quantity.INTENSITY if is_raw else Quantity.OPTICAL_DENSITY
        kinds = [(quantity, each) for each in dict.fromkeys(channel_map.wavelengths_nm)]
    return [
        Column(
            column - 1,
            replace(light_channel(pair.source, pair.detector, *kind), distance_mm=pair.distance_mm),
            math.log(10) if channel_map.form is Form.DENSITY_10 else 1.0,
        )
        for column, kind in zip(pair.columns, kinds, strict=True)
    ]


def _with_distances(name: str, columns: list[Column], pairs: Sequence[MappedPair]) -> list[Column]:
    given = {(pair.source, pair.detector): pair.distance_mm for pair in pairs}
    known = {(each.channel.source, each.channel.detector) for each in columns}
    if columns and (unknown := [key for key in given if key not in known]):
        raise WavefiveError(
            f"{name} has no pair {'-'.join(unknown[0])!r}; correct the channel map."
        )
    distances = [
        given.get((c.channel.source or "", c.channel.detector or ""), c.channel.distance_mm)
        for c in columns
    ]
    return [
        replace(each, channel=replace(each.channel, distance_mm=distance_mm))
        for each, distance_mm in zip(columns, distances, strict=True)
    ]


def _described(name: str, description: Mapping[str, Any]) -> list[Column]:
    entries = _children(description, "channels", "channel")
    found = [
        _nirx(index, entry, description) or _artinis(index, entry)
        for index, entry in enumerate(entries)
    ]
    columns = [each for each in found if each]
    # Where a stream sends light and haemoglobin together, the light is the record.
    light = [each for each in columns if each.channel.wavelength_nm]
    return light or [
        replace(each, factor=micromolar_in(_text(entries[each.index], "unit") or "uM", name))
        for each in columns
        if each.channel.quantity in (Quantity.HBO_UM, Quantity.HBR_UM)
    ]


def _nirx(index: int, entry: Any, description: Mapping[str, Any]) -> Column | None:
    quantity = _NIRX_KINDS.get(_text(entry, "type").casefold())
    match = _NIRX_LABEL.search(_text(entry, "label")) or _NIRX_LABEL.search(
        _text(entry, "custom_name")
    )
    if not quantity or not match:
        return None
    source, detector = int(match[1]), int(match[2])
    positions = (
        _position(description, "source", source),
        _position(description, "detector", detector),
    )
    channel = light_channel(
        f"S{source}", f"D{detector}", quantity, _wavelength_nm(entry), positions
    )
    return Column(index, channel)


def _artinis(index: int, entry: Any) -> Column | None:
    match = _ARTINIS_LABEL.search(_text(entry, "label"))
    if not match:
        return None
    device, detector, kind, number, letter, rest = match.groups("")
    # Lasers are numbered singly, and each transmitter holds two.
    source = f"Tx{number if kind == 'Tx' else (int(number) + 1) // 2}{letter}"
    optodes = (f"{source}_{device}", f"{detector}_{device}") if device else (source, detector)
    if "O2Hb" in rest or "HHb" in rest:
        quantity = Quantity.HBO_UM if "O2Hb" in rest else Quantity.HBR_UM
        return Column(index, light_channel(*optodes, quantity))
    channel = light_channel(*optodes, Quantity.OPTICAL_DENSITY, _wavelength_nm(entry))
    return Column(index, channel, math.log(10))


def _wavelength_nm(entry: Any) -> float | None:
    for key in ("wavelength", "wavelen", "label"):
        if match := _WAVELENGTH.search(_text(entry, key)):
            return float(match[1])
    return None


def _position(description: Mapping[str, Any], kind: str, number: int) -> Position | None:
    optodes = _children(description, "montage", "optodes", f"{kind}s", kind)
    try:
        x, y, z = (float(_text(_children(optodes[number - 1], "location")[0], a)) for a in "xyz")
    except (IndexError, ValueError):
        return None
    return x, y, z


def _children(element: Any, *path: str) -> list[Any]:
    found = [element]
    for key in path:
        found = (found[0].get(key) or []) if found and isinstance(found[0], Mapping) else []
    return found


def _text(element: Any, key: str) -> str:
    return next((each.strip() for each in _children(element, key) if isinstance(each, str)), "")
