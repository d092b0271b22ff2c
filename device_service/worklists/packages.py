"""Bounds what the parts of a workbook may cost, before the XML in them is parsed."""

import io
import re
import zipfile
from typing import IO, Any

from protocols.terms import WavefiveError

LIMIT_PARTS = 1000
LIMIT_OTHER_TAGS = 200_000
"""Styles, names, links and all else but cells. Each stays in memory, at about 500 bytes."""
LIMIT_HELD_BYTES = 50_000_000
LIMIT_TEXTS = 1_000_000
LIMIT_CELL_TAGS = 30_000_000
_TITLE_ROWS, _EMPTY_ROWS = 200, 100_000
_PIECE_BYTES = 1 << 20
_OTHER_TAG = re.compile(rb"<(?!/|(?:\w+:)?(?:[cvtf]|is|si|row)[ >/])")
_ROW = re.compile(rb"<(?:\w+:)?row[ >/]")
_TEXT = re.compile(rb"<(?:\w+:)?si[ >/]")


def too_many_rows(limit_rows: int) -> WavefiveError:
    return WavefiveError(f"The list is over the limit of {limit_rows:,} rows; split it.")


def over_limit(limit: str) -> WavefiveError:
    return WavefiveError(
        f"The workbook is over the limit of {limit}; save the list alone as CSV, or copy its "
        "cells to a new workbook."
    )


class Package(zipfile.ZipFile):
    """Any part may be named as a sheet or a style, so each is judged by how it is opened.

    Reading stops at a part's declared size, so a false one gains nothing.
    """

    def __init__(self, data: bytes, limit_unpacked_bytes: int, limit_rows: int) -> None:
        self.fp = None  # For `__del__`, should this refuse.
        if data.count(b"PK\x01\x02") > LIMIT_PARTS:
            raise over_limit(f"{LIMIT_PARTS:,} parts")
        super().__init__(io.BytesIO(data))
        if sum(part.file_size for part in self.infolist()) > limit_unpacked_bytes:
            raise WavefiveError(
                f"The workbook unpacks to over the limit of {limit_unpacked_bytes / 1e6:g} MB; "
                "split it, or save the list alone as CSV."
            )
        self._limit_rows = limit_rows
        self._held_bytes = self._other_tags = self._openings = 0
        self._surveyed: set[str] = set()
        for name in self.namelist():
            if "worksheets/" in name:
                self._survey(name)

    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        """For a part that is parsed whole."""
        self._spend(held_bytes=self.getinfo(name).file_size)
        with super().open(name) as part:
            data = part.read()
        self._spend(other_tags=data.count(b"<") - data.count(b"</"))
        return data

    def open(self, name: Any, *arguments: Any, **keywords: Any) -> IO[bytes]:
        """For a part that is parsed a row or a text at a time."""
        self._openings += 1
        if self._openings > LIMIT_PARTS:
            raise over_limit(f"{LIMIT_PARTS:,} parts")
        self._survey(name)
        return super().open(name, *arguments, **keywords)

    def _survey(self, name: str) -> None:
        if name in self._surveyed:
            return
        self._surveyed.add(name)
        filled_rows = rows = texts = tags = 0
        with super().open(name) as part:
            while piece := part.read(_PIECE_BYTES):
                new_rows, new_texts = len(_ROW.findall(piece)), len(_TEXT.findall(piece))
                filled_rows += piece.count(b"</c></row>")
                rows, texts, tags = rows + new_rows, texts + new_texts, tags + piece.count(b"<")
                if filled_rows > self._limit_rows + _TITLE_ROWS:
                    raise too_many_rows(self._limit_rows)
                if rows > self._limit_rows + _EMPTY_ROWS:
                    raise over_limit(f"{self._limit_rows:,} rows, with its formatted empty ones")
                if texts > LIMIT_TEXTS or tags > LIMIT_CELL_TAGS:
                    raise over_limit(f"{LIMIT_TEXTS:,} texts or {LIMIT_CELL_TAGS:,} XML tags")
                is_endless = len(piece) == _PIECE_BYTES and not (new_rows or new_texts)
                self._spend(
                    held_bytes=0 if new_rows else len(piece),
                    other_tags=piece.count(b"<") if is_endless else len(_OTHER_TAG.findall(piece)),
                )

    def _spend(self, held_bytes: int = 0, other_tags: int = 0) -> None:
        self._held_bytes += held_bytes
        self._other_tags += other_tags
        if self._held_bytes > LIMIT_HELD_BYTES:
            raise over_limit(f"{LIMIT_HELD_BYTES / 1e6:g} MB of styles and shared text")
        if self._other_tags > LIMIT_OTHER_TAGS:
            raise over_limit(f"{LIMIT_OTHER_TAGS:,} styles, names and links")
