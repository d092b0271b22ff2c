"""Turns a `Document` into an archival PDF (PDF/A-2b), with the system's fonts embedded."""

import json
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import typst

from device_service.reports import blocks
from device_service.reports.blocks import Document, Paper
from device_service.reports.words import say
from protocols.figures import Figure, Table

_TEMPLATE = Path(__file__).with_name("report.typ")
# Controls print as boxes, and direction overrides would reorder the text that follows a name.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufeff]+")


@cache
def _fonts() -> typst.Fonts:
    return typst.Fonts()


def typeset(document: Document) -> bytes:
    """A letter that no font holds is printed as its code, under a warning that says so."""
    data = vars(document) | {
        "paper": "a4" if document.paper is Paper.A4 else "us-letter",
        "simulated": say("simulated", document.language) if document.simulated else None,
    }
    try:
        return _compile(_TEMPLATE.read_bytes(), _printable(data, {}))
    except typst.TypstError:
        letters = set(json.dumps(_printable(data, {}), ensure_ascii=False))
        missing = sorted(letter for letter in letters if not _has_font(letter))
        if not missing:
            raise
    codes = {ord(letter): f"[U+{ord(letter):04X}]" for letter in missing}
    title, advice = (say(key, document.language) for key in ("no_font_title", "no_font"))
    warning, (first, *rest) = blocks.callout(title, [advice], "refer"), document.blocks
    lead = (
        [blocks.page([warning, *first["parts"]])] if first["kind"] == "page" else [warning, first]
    )
    data["blocks"] = [*lead, *rest]
    return _compile(_TEMPLATE.read_bytes(), _printable(data, codes))


def _compile(source: bytes, data: Any) -> bytes:
    pdf = typst.compile(
        source,
        format="pdf",
        font_paths=_fonts(),
        sys_inputs={"data": json.dumps(data, allow_nan=False)},
        pdf_standards=["a-2b"],
    )
    assert isinstance(pdf, bytes)
    return pdf


def _has_font(letter: str) -> bool:
    """PDF/A refuses a letter that it cannot draw, where plain PDF would print an empty box."""
    if letter.isascii():
        return True
    try:
        _compile(b"#json(bytes(sys.inputs.data))", letter)
    except typst.TypstError:
        return False
    return True


def _printable(value: Any, codes: dict[int, str]) -> Any:
    if isinstance(value, str):
        return _UNPRINTABLE.sub(" ", value).translate(codes)
    if isinstance(value, dict):
        return {k: v if k == "points" else _printable(v, codes) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [_printable(each, codes) for each in value]
    return value


def figures_pdf(
    title: str,
    figures: Sequence[Figure] = (),
    tables: Sequence[Table] = (),
    *,
    simulated: bool,
    paragraphs: Sequence[str] = (),
    paper: Paper = Paper.A4,
) -> bytes:
    """A PDF of figures and tables that belong to no one test, such as a study's."""
    parts = [
        blocks.heading(title, level=1),
        *map(blocks.paragraph, paragraphs),
        *blocks.figure_rows(figures),
        *map(blocks.table, tables),
        blocks.paragraph(say("not_certified"), 7.2),
    ]
    return typeset(Document(title, parts, simulated, paper, footer=title))
