"""Reads an HL7 v2 message, and writes its acknowledgement."""

import hashlib
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum

from device_service.records.terms import new_id, now
from protocols.terms import WavefiveError

_MARKS = rb"[!-,/:-@\[-`{-~]"
_HEADER = re.compile(rb"MSH(%s)(%s{4})%s?\1" % (_MARKS, _MARKS, _MARKS))
_UNREADABLE = b"MSH|^~\\&|"
_LONGEST_ECHO = 250


class Fault(Enum):
    """HL7 table 0357."""

    SEGMENT = 100, "Segment sequence error"
    MISSING = 101, "Required field missing"
    DATA = 102, "Data type error"
    VALUE = 103, "Table value not found"
    TYPE = 200, "Unsupported message type"
    PROCESSING = 202, "Unsupported processing id"
    VERSION = 203, "Unsupported version id"
    UNKNOWN_KEY = 204, "Unknown key identifier"
    DUPLICATE_KEY = 205, "Duplicate key identifier"
    LOCKED = 206, "Application record locked"
    INTERNAL = 207, "Application internal error"


_WRONG_KIND = (Fault.TYPE, Fault.PROCESSING, Fault.VERSION)
_PASSING = (Fault.LOCKED, Fault.INTERNAL)


class Refusal(WavefiveError):
    """Its words go to the sender and the audit log, so they never quote a patient's details."""

    def __init__(self, fault: Fault, text: str, patient_id: str = "") -> None:
        super().__init__(text)
        self.fault, self.patient_id = fault, patient_id


@dataclass(frozen=True)
class _Syntax:
    """Every character set that is read keeps ASCII's bytes, so a message is split undecoded."""

    field: bytes
    component: bytes
    repetition: bytes
    escape: bytes
    subcomponent: bytes
    character_set: bytes = b""

    @property
    def escapes(self) -> dict[bytes, bytes]:
        marks = (self.escape, self.field, self.component, self.repetition, self.subcomponent)
        return dict(zip((b"E", b"F", b"S", b"R", b"T"), marks, strict=True))

    def read(self, raw: bytes) -> str:
        if raw == b'""':  # HL7's order to delete a value, which the feed never obeys.
            return ""
        mark = re.escape(self.escape)
        sequence = rb"%s([EFSRTHN]|X(?:[\dA-Fa-f]{2})+|\.\w\w[-+ \d]*)%s" % (mark, mark)
        text = self._decode(re.sub(sequence, lambda found: self._unescape(found[1]), raw))
        text = "".join(letter if letter.isprintable() else " " for letter in text)
        return unicodedata.normalize("NFC", " ".join(text.split()))

    def write(self, text: str) -> bytes:
        escapes = {mark[0]: self.escape + code + self.escape for code, mark in self.escapes.items()}
        return b"".join(escapes.get(byte, bytes([byte])) for byte in text.encode("ascii"))

    def _unescape(self, code: bytes) -> bytes:
        if code.startswith(b"X"):
            return bytes.fromhex(code[1:].decode())
        return self.escapes.get(code, b" " if code.startswith(b".") else b"")

    def _decode(self, raw: bytes) -> str:
        named = self.character_set.upper().decode("ascii", "replace").strip()
        if named in ("", "ASCII"):  # Senders who name none seldom keep to ASCII.
            encodings = ["utf-8", "cp1252"]
        elif named in ("UNICODE UTF-8", "UNICODE", "UTF-8", "UTF8"):
            encodings = ["utf-8"]
        elif part := re.fullmatch(r"(?:ISO[- ]?)?8859[/-]([1-9]|15)", named):
            encodings = ["cp1252" if part[1] == "1" else f"iso8859-{part[1]}"]
        elif page := re.fullmatch(r"(?:WINDOWS-?|CP)(125[0-8])", named):
            encodings = [f"cp{page[1]}"]
        else:
            raise Refusal(Fault.VALUE, "The character set in MSH-18 is not read; send UTF-8.")
        for encoding in encodings:
            with suppress(UnicodeDecodeError):
                return raw.decode(encoding)
        raise Refusal(Fault.DATA, "The text is not in the character set that MSH-18 names.")


@dataclass(frozen=True)
class Value:
    """One repetition of a field. Parts count from 1, as in the standard."""

    raw: bytes
    syntax: _Syntax

    def text(self, component: int = 1, subcomponent: int = 1) -> str:
        raw = _part(self.raw, self.syntax.component, component)
        return self.syntax.read(_part(raw, self.syntax.subcomponent, subcomponent))


@dataclass(frozen=True)
class Segment:
    fields: list[bytes]
    syntax: _Syntax

    def raw(self, field: int) -> bytes:
        return self.fields[field] if field < len(self.fields) else b""

    def values(self, field: int) -> list[Value]:
        repetitions = self.raw(field).split(self.syntax.repetition, 100)
        return [Value(raw, self.syntax) for raw in repetitions if raw]

    def text(self, field: int, component: int = 1) -> str:
        return next((value.text(component) for value in self.values(field)), "")


def _part(raw: bytes, mark: bytes, number: int) -> bytes:
    parts = raw.split(mark, number)
    return parts[number - 1] if number <= len(parts) else b""


class Message:
    def __init__(self, data: bytes) -> None:
        data = data.removeprefix(b"\xef\xbb\xbf").lstrip()
        found = _HEADER.match(data)
        self.is_readable = bool(found and len(set(found[1] + found[2])) == 5)
        self.is_single = bool(found and data.count(found[0]) == 1)
        self._lines = (data if self.is_readable else _UNREADABLE).splitlines()
        field, *marks = (bytes([byte]) for byte in self._lines[0][3:8])
        name, *fields = self._lines[0].split(field)
        fields = [name, field, *fields]  # MSH-1 is the separator itself.
        named = _part(fields[18], marks[1], 1) if len(fields) > 18 else b""
        self._syntax = _Syntax(field, marks[0], marks[1], marks[2], marks[3], named)
        self.header = Segment(fields, self._syntax)

    def segments(self, name: str) -> Iterator[Segment]:
        start = name.encode() + self._syntax.field
        for line in self._lines:
            if line.startswith(start):
                yield Segment(line.split(self._syntax.field), self._syntax)

    def segment(self, name: str) -> Segment:
        """The first of this name, or an empty one."""
        return next(self.segments(name), Segment([], self._syntax))

    def code(self, field: int, component: int = 1) -> str:
        """A part of the header, whatever the character set, and safe to show."""
        raw = _part(self.header.raw(field), self._syntax.component, component)
        return re.sub(rb"[^\w.-]", b"", raw)[:40].decode()

    @property
    def event(self) -> str:
        """Before version 2.2 it was only in the EVN segment."""
        named = self.code(9, 2) or self.segment("EVN").raw(1).decode("ascii", "replace")
        return named if re.fullmatch(r"[A-Z]\d\d", named) else ""

    @property
    def fingerprint(self) -> str:
        """The same for a resend, whose header may bear a later time. A sender that has begun
        counting afresh gives an old control id to news, so the content counts too."""
        lines = [self.header.raw(field) for field in (3, 4, 9, 10)] + self._lines[1:]
        return hashlib.sha256(b"\r".join(filter(None, lines))).hexdigest()[:32]

    def acknowledgement(self, refusal: Refusal | None) -> bytes | None:
        """None where MSH-15 and MSH-16 ask for none."""
        code = self._answer(refusal.fault if refusal else None)
        if code is None:
            return None
        syntax = self._syntax
        echo = [self.header.raw(field)[:_LONGEST_ECHO] for field in range(19)]
        kind = syntax.component.join([b"ACK", self.event.encode(), b"ACK"])
        header = [b"MSH", echo[2], echo[5] or b"Wavefive", echo[6], echo[3], echo[4]]
        header += [f"{now():%Y%m%d%H%M%S%z}".encode(), b"", kind, new_id().encode()]
        header += [echo[11] or b"P", echo[12] or b"2.5", *[b""] * 5, echo[18]]
        segments = [header, [b"MSA", code.encode(), echo[10]]]
        if refusal:
            text, (number, name) = syntax.write(str(refusal)), refusal.fault.value
            coded = syntax.component.join([b"%d" % number, name.encode(), b"HL70357"])
            segments[1].append(text)
            segments.append([b"ERR", b"", b"", coded, b"E", b"", b"", b"", text])
        return b"".join(syntax.field.join(each).rstrip(syntax.field) + b"\r" for each in segments)

    def _answer(self, fault: Fault | None) -> str | None:
        """One answer a message: a commit acknowledgement already means that it was applied."""
        wanted = ("AL", "ER" if fault else "SU")
        on_commit, on_applying = self.code(15), self.code(16)
        if on_commit in wanted:
            return "CA" if not fault else "CR" if fault in _WRONG_KIND else "CE"
        if on_applying in wanted or not (on_commit or on_applying):
            return "AA" if not fault else "AR" if fault in _WRONG_KIND + _PASSING else "AE"
        return None
