"""What `setup`, `calibrate` and `doctor` share."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from pydantic import BaseModel, ValidationError

from device_service.cli.shared import data_folder, note
from device_service.clinic.claims import claim_rig
from device_service.clinic.folder import DataFolder
from device_service.commissioning.virtual_bench import VirtualBench
from device_service.commissioning.workshop import Workshop
from device_service.records.store import Records
from device_service.rig.settings import first_problem, read_settings
from protocols.terms import WavefiveError

Simulate = Annotated[
    bool, typer.Option("--simulate", help="Work on a virtual bench, in place of real hardware.")
]
AnswerT = TypeVar("AnswerT")
ModelT = TypeVar("ModelT", bound=BaseModel)


@dataclass(frozen=True)
class Place:
    """Where a command was told to work."""

    data_dir: Path | None
    rig_file: Path | None
    simulate: bool

    @contextmanager
    def claimed(self, purpose: str, *, virtual: bool = False) -> Iterator[tuple[Workshop, Records]]:
        """The rig, with tests shut out, and the records that its tests go to."""
        with DataFolder(data_folder(self.data_dir)) as folder:
            usual = folder.private_path(simulated=self.simulate) / folder.rig_file.name
            path = self.rig_file or usual
            simulated = self.simulate or virtual or _is_virtual(path)
            with claim_rig(folder, purpose, simulated=simulated, wait=self.simulate):
                bench = VirtualBench() if self.simulate else None
                yield Workshop(folder.root, path, bench), folder.records(simulated=simulated)


def _is_virtual(path: Path) -> bool:
    try:
        return read_settings(path).virtual
    except WavefiveError:
        return False  # The command itself says what is wrong with the file.


def validated(model: type[ModelT], **values: Any) -> ModelT:
    """From options, of which those that were not given keep their defaults."""
    try:
        return model.model_validate({k: v for k, v in values.items() if v is not None})
    except ValidationError as error:
        raise WavefiveError(f"{first_problem(error)}; correct it.") from None


def ask(question: str, parse: Callable[[str], AnswerT], default: str | None = None) -> AnswerT:
    """Asks on standard error, until the answer can be used."""
    while True:
        shown = f" [{default}]" if default else ""
        print(f"{question}{shown}: ", end="", file=sys.stderr, flush=True)
        line = sys.stdin.readline()
        if not line:
            note("")
            raise WavefiveError(f"No answer came to {question!r}; see --help for use in a script.")
        try:
            return parse(line.strip() or default or "")
        except (ValueError, WavefiveError) as error:
            note(f"  {error}")


def choose(question: str, choices: Sequence[str], default: str | None = None) -> str:
    """By its name, or by its number in a list."""

    def parse(answer: str) -> str:
        by_answer = {str(number): each for number, each in enumerate(choices, 1)}
        by_answer |= {each.casefold(): each for each in choices}
        if answer.casefold() not in by_answer:
            raise ValueError(f"Give a number from 1 to {len(choices)}.")
        return by_answer[answer.casefold()]

    note("\n".join(f"  {number}. {each}" for number, each in enumerate(choices, 1)))
    return ask(question, parse, default)


def decimal(text: str) -> float:
    """As people type it: `80.5`, `80,5` or `80.5 dB`."""
    try:
        return float(text.casefold().removesuffix("db").replace(",", "."))
    except ValueError:
        raise WavefiveError(f"{text!r} is not a number; give one such as 80.5.") from None
