"""Which column is which. The mother's details never pass for the baby's."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import islice, product

from device_service.records.names import split_name as split_name
from device_service.worklists.cells import READERS as READERS
from device_service.worklists.cells import is_blank as is_blank
from device_service.worklists.dates import DateOrder, parse_date
from device_service.worklists.dates import squeezed as squeezed
from device_service.worklists.questions import Ask, Choice, Question
from device_service.worklists.sheets import Row
from device_service.worklists.times import read_time as read_time
from device_service.worklists.titles import (
    ONE_RISK,
    Owner,
    Title,
    fields,
    names_only_an_owner,
    owner_of,
    read_title,
)
from device_service.worklists.wards import names_intensive_care as names_intensive_care
from protocols.terms import WavefiveError

NO_COLUMN = "none"
OLD_ENOUGH_FOR_A_MOTHER = timedelta(days=12 * 365)
_NAMING = {"family_name", "name", "family_first_name"}
_IDENTIFYING = {"record_number", "birth_date", "given_name", *_NAMING}
_OF_A_PERSON = {*_IDENTIFYING, "second_family_name", "sex", "birth_time"}
_AS_GUARDIAN = {
    "name": "guardian_name",
    "family_first_name": "guardian_name",
    "family_name": "guardian_family_name",
    "given_name": "guardian_given_name",
}
_VAGUEST_NUMBER = 3


@dataclass
class Layout:
    """Places in a row."""

    places: dict[str, int] = field(default_factory=dict)
    risks: list[int] = field(default_factory=list)
    """Columns of risk words. All are read."""
    single_risks: list[int] = field(default_factory=list)
    wards: list[int] = field(default_factory=list)
    """Any of these may name intensive care."""
    of_others: list[int] = field(default_factory=list)


def find_columns(header: Sequence[str]) -> dict[str, int]:
    """Each field's likeliest place in a row, by the titles alone."""
    candidates = _candidates([read_title(title) for title in header], header)
    return _with_given_name({name: next(iter(found)) for name, found in candidates.items()})


def is_header(cells: Sequence[str]) -> bool:
    if len(cells) > 2 and _owners_above(cells):
        return False
    found = find_columns(cells).keys() - {ONE_RISK}
    is_alone = found == {"record_number"} and all(map(read_title, cells))
    enough = len(found) >= 2 or is_alone
    return enough and bool(found & {"record_number", "guardian_family_name", *_NAMING})


def lay_out(
    header: Sequence[str],
    above: Sequence[str],
    body: Sequence[Row],
    told: Sequence[str],
    ask: Ask,
    today: date,
) -> Layout:
    """`told` holds answers given beforehand, such as `record_number=3`."""
    titles = [read_title(title) for title in header]
    for place, owner in enumerate(_owners_above(above, len(header))):
        if (title := titles[place]) and title.owner is Owner.UNSTATED:
            titles[place] = title._replace(owner=owner)
    chosen = dict(_read_answer(answer, header) for answer in told)
    candidates = _candidates(titles, header, taken=list(chosen.values()))
    layout = Layout(
        risks=list(candidates.get("risk_factors", ())),
        single_risks=list(candidates.pop(ONE_RISK, ())),
        wards=list(candidates.get("ward", ())),
    )
    table = _Table(header, body, titles)
    mothers = table.perhaps_the_mothers(candidates, today)
    for name, found in candidates.items():
        if name not in chosen:
            open_to = table.doubts(name, found, mothers, today) if name in _IDENTIFYING else []
            chosen[name] = table.settle(name, open_to, ask) if open_to else table.best(found)
    layout.places = _with_given_name({name: at for name, at in chosen.items() if at is not None})
    for name, several in (("risk_factors", layout.risks), ("ward", layout.wards)):
        if name in chosen and chosen[name] not in several:
            several[:] = [layout.places[name]] if name in layout.places else []
    layout.of_others = [
        place
        for place, title in enumerate(titles)
        if title and title.owner >= Owner.MOTHER and place not in layout.places.values()
    ]
    return layout


def _owners_above(cells: Sequence[str], width: int = 0) -> list[Owner]:
    """From a row of headings such as "Mother" and "Baby", each of which spans some columns."""
    filled = [cell for cell in cells if cell]
    if len(set(filled)) < 2 or not all(map(names_only_an_owner, filled)):
        return []
    owners = [Owner.UNSTATED]
    for cell in [*cells, *[""] * width][: width or None]:
        owners.append(owner_of(cell) if cell else owners[-1])
    return owners[1:]


def _candidates(
    titles: Sequence[Title | None], header: Sequence[str], taken: Sequence[int | None] = ()
) -> dict[str, dict[int, Title]]:
    """The columns that could fill each field, the likeliest first."""
    found = []
    for place, title in enumerate(titles):
        last = titles[place - 1] if place else None
        if last and last.field == "birth_date" and squeezed(header[place]) in ("time", "hora"):
            title = Title("birth_time", last.owner, doubt=2)
        if title is None or title.owner is Owner.STAFF or place in taken:
            continue
        if title.owner >= Owner.MOTHER and title.field in _OF_A_PERSON:
            if title.field not in _AS_GUARDIAN:
                continue
            title = title._replace(field=_AS_GUARDIAN[title.field])
        found.append((title.owner, title.doubt, place, title))
    candidates: dict[str, dict[int, Title]] = {}
    for _, _, place, title in sorted(found):
        candidates.setdefault(title.field, {})[place] = title
    _prefer_the_babys_name(candidates)
    return candidates


def _prefer_the_babys_name(candidates: dict[str, dict[int, Title]]) -> None:
    """Beside "Baby's name", a plain "First name" may be the mother's."""
    owners = {name: next(iter(found.values())).owner for name, found in candidates.items()}
    if owners.get("name") is Owner.BABY and owners.get("given_name") is Owner.UNSTATED:
        plain = candidates.pop("given_name")
        if "family_name" in candidates:
            candidates["given_name"] = candidates.pop("name") | plain


def _with_given_name(places: dict[str, int]) -> dict[str, int]:
    if "family_name" in places and "name" in places:
        places.setdefault("given_name", places.pop("name"))
    return places


def _read_answer(answer: str, header: Sequence[str]) -> tuple[str, int | None]:
    name, _, column = (part.strip() for part in answer.partition("="))
    if name not in fields():
        raise WavefiveError(
            f"Write {answer[:60]!r} as FIELD=COLUMN, where FIELD is one of: {', '.join(fields())}."
        )
    if column == NO_COLUMN:
        return name, None
    places = [
        place
        for place, title in enumerate(header)
        if column == str(place + 1)
        or (not column.isdecimal() and title and squeezed(title) == squeezed(column))
    ]
    if len(places) != 1:
        raise WavefiveError(
            f"{column[:60]!r} does not name one column; give its title, its number from 1 to "
            f"{len(header)}, or {NO_COLUMN}."
        )
    return name, places[0]


@dataclass(frozen=True)
class _Table:
    header: Sequence[str]
    body: Sequence[Row]
    titles: Sequence[Title | None]

    def cells(self, place: int) -> Iterator[str]:
        return (cells[place] for _, cells in self.body if place < len(cells) and cells[place])

    def best(self, found: Mapping[int, Title]) -> int:
        """An empty column gives way to the next, unless that may be someone else's."""
        first = next(iter(found))
        alike = (place for place, title in found.items() if title.owner is found[first].owner)
        return next((place for place in alike if any(self.cells(place))), first)

    def perhaps_the_mothers(
        self, candidates: Mapping[str, Mapping[int, Title]], today: date
    ) -> set[int]:
        """Where some titles name the baby and a plain "DOB" is not the baby's, the list is one of
        mothers, and its other plain columns may be theirs too."""
        babys = [at for at, title in enumerate(self.header) if owner_of(title) is Owner.BABY]
        dates = candidates.get("birth_date", {})
        plain = [at for at, title in dates.items() if title.owner is Owner.UNSTATED]
        if not (babys and any(self._is_of_adults(at, today) for at in plain)):
            return set()
        # A plain name after the baby's own columns is the baby's.
        names = (at for each in ("name", "given_name") for at in candidates.get(each, ()))
        places = {*candidates.get("record_number", ()), *(at for at in names if at < babys[0])}
        return {*places, *plain} - {*babys}

    def _is_of_adults(self, place: int, today: date) -> bool:
        for cell, order in product(islice(self.cells(place), 5), DateOrder):
            with suppress(ValueError):
                return today - parse_date(cell, order, today) > OLD_ENOUGH_FOR_A_MOTHER
        return False

    def doubts(
        self, name: str, found: Mapping[int, Title], mothers: set[int], today: date
    ) -> list[int]:
        """The columns among which a person must choose; none if the titles settle it."""
        best = self.best(found)
        title = found[best]
        if best in mothers or (name == "record_number" and self._counts_rows(best, title)):
            unread = (place for place, each in enumerate(self.titles) if each is None)
            return [place for place in (*found, *unread) if any(self.cells(place))]
        if name == "birth_date" and not self._is_of_adults(best, today):
            return []
        rivals = [
            place
            for place, other in found.items()
            if place != best
            and (other.doubt < title.doubt or other == title)
            and any(self.cells(place))
            and list(self.cells(place)) != list(self.cells(best))
        ]
        return sorted([best, *rivals]) if rivals else []

    def _counts_rows(self, place: int, title: Title) -> bool:
        cells = list(self.cells(place))
        return (
            title.doubt == _VAGUEST_NUMBER
            and bool(cells)
            and sum(
                bool(re.fullmatch(r"[1-9]\d{0,5}|0", cell)) and int(cell) <= max(99, len(cells))
                for cell in cells
            )
            > len(cells) / 2
        )

    def settle(self, name: str, places: Sequence[int], ask: Ask) -> int | None:
        choices = [
            Choice(
                value=f"{name}={place + 1}",
                label=self.header[place][:60],
                examples=tuple(cell[:40] for cell in islice(self.cells(place), 2)),
            )
            for place in places[:12]
        ]
        text = f"Which column holds the baby's {name.replace('_', ' ')}?"
        none = Choice(value=f"{name}={NO_COLUMN}", label="None of these")
        answer = ask(Question(option="column", field=name, text=text, choices=(*choices, none)))
        if answer is None:
            ways = (
                f"--column {each.value} for {each.label!r} ({', '.join(each.examples)})"
                for each in choices
            )
            raise WavefiveError(
                f"{text} The list is ambiguous: give {', '.join(ways)}, or --column {none.value}."
            )
        return _read_answer(answer, self.header)[1]
