"""Printing through CUPS, by its own commands. Only a queue that the site has set up is offered."""

import os
import re
import subprocess

from device_service.records.terms import Conflict, NotFound
from device_service.reports.blocks import Paper
from protocols.figures import Frozen

_LONGEST_S = 20
_QUEUE = re.compile(r"^printer (\S+) (disabled)?", re.MULTILINE)
_DEFAULT = re.compile(r"^system default destination: (\S+)", re.MULTILINE)
_JOB = re.compile(r"request id is (\S+)")
_MEDIA = {Paper.A4: "A4", Paper.LETTER: "Letter"}


class Printer(Frozen):
    name: str
    is_default: bool
    is_stopped: bool
    """CUPS stops a queue after a fault, and would print its jobs whenever it is resumed."""


def printers() -> list[Printer]:
    """The default first. There are none where CUPS is not installed or not running."""
    try:
        listing = _run(["lpstat", "-d", "-p"]).stdout.decode(errors="replace")
    except FileNotFoundError:
        return []
    default = _DEFAULT.findall(listing)
    found = (
        Printer(name=name, is_default=name in default, is_stopped=bool(stopped))
        for name, stopped in _QUEUE.findall(listing)
    )
    return sorted(found, key=lambda each: not each.is_default)


def find_printer(name: str | None) -> Printer:
    """With no name, the default or else the only one: a patient's report goes to no guess."""
    known = printers()
    if not known:
        raise Conflict("No printer is set up. Ask an admin to add one, or save the PDF instead.")
    chosen = [each for each in known if each.name == name]
    if name is None:
        chosen = [each for each in known if each.is_default or len(known) == 1]
    if not chosen:
        names = ", ".join(each.name for each in known)
        if name is None:
            raise Conflict(f"No printer is the default; choose one of: {names}.")
        raise NotFound(f"There is no printer {name!r}; choose one of: {names}.")
    if chosen[0].is_stopped:
        raise Conflict("The printer is stopped. Check its paper and cable, and have it resumed.")
    return chosen[0]


def print_pdf(pdf: bytes, printer: Printer, title: str, paper: Paper, copies: int = 1) -> str:
    """Gives the job's id once CUPS has it. Anyone may see `title`, so it must name nobody."""
    command = ["lp", "-d", printer.name, "-t", title, "-n", str(copies)]
    done = _run([*command, "-o", f"media={_MEDIA[paper]}", "-o", "collate=true"], pdf)
    if done.returncode or not (job := _JOB.search(done.stdout.decode(errors="replace"))):
        why = " ".join(done.stderr.decode(errors="replace").split()).removeprefix("lp: ")
        raise Conflict(f"The printer refused the job. Check it, and try again. CUPS said: {why}")
    return job[1]


def _run(command: list[str], given: bytes = b"") -> subprocess.CompletedProcess[bytes]:
    in_english = {**os.environ, "LC_ALL": "C", "LC_MESSAGES": "C", "LANG": "C"}
    try:
        return subprocess.run(
            command,
            input=given,
            capture_output=True,
            env=in_english,
            timeout=_LONGEST_S,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise Conflict("The print service does not answer. Check it, and try again.") from None
