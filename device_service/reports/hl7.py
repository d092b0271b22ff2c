"""HL7 v2.6 ORU^R01 messages, in UTF-8."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime

from device_service.records.patients import Patient, Sex
from device_service.records.visits import Setting
from device_service.reports.message import (
    Code,
    Interval,
    Level,
    Message,
    Observation,
    loinc,
)
from protocols.terms import Ear

_ESCAPES = {"\\": "\\E\\", "|": "\\F\\", "^": "\\S\\", "~": "\\R\\", "&": "\\T\\"}
_LINE_BREAKS_AND_CONTROLS = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]+")
_SEXES = {Sex.FEMALE: "F", Sex.MALE: "M", Sex.OTHER: "O", Sex.UNKNOWN: "U"}
_CLASSES = {Setting.INPATIENT: "I", Setting.OUTPATIENT: "O", None: "U"}


@dataclass(frozen=True)
class Parties:
    site: str = ""
    receiving_application: str = ""
    receiving_facility: str = ""
    assigning_authority: str = ""
    """Of the record numbers. An `&` separates its name, universal id and type."""
    application_ack: bool = False


def hl7_message(message: Message, parties: Parties) -> bytes:
    header = {
        2: "^~\\&",
        3: "Wavefive",
        4: _text(parties.site[:20]),
        5: _text(parties.receiving_application),
        6: _text(parties.receiving_facility),
        7: _time(message.issued_at),
        9: "ORU^R01^ORU_R01",
        10: _control_id(message),
        11: "T" if message.simulated else "P",
        12: "2.6",
        **({15: "AL", 16: "AL"} if parties.application_ack else {}),
        18: "UNICODE UTF-8",
    }
    segments = [
        _segment("MSH", {number - 1: value for number, value in header.items()}),  # MSH-1 is "|".
        *_patient(message.patient, message.id, parties.assigning_authority),
        _segment("PV1", {1: "1", 2: _CLASSES[message.setting]}),
        *_orders(message),
    ]
    return "".join(f"{segment}\r" for segment in segments).encode()


def _control_id(message: Message) -> str:
    """The same on a retry, and another for a correction or a withdrawal."""
    parts = (
        message.id,
        message.revision,
        message.status.name,
        message.patient and message.patient.id,
        *filter(None, [message.sending]),
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def _text(*components: str | None) -> str:
    """Components in which nothing can act as a separator, or as the null value `""`."""
    flat = (_LINE_BREAKS_AND_CONTROLS.sub(" ", each or "") for each in components)
    escaped = (each.translate(str.maketrans(_ESCAPES)) for each in flat)
    return "^".join("\\X22\\\\X22\\" if each == '""' else each for each in escaped).rstrip("^")


def _segment(name: str, fields: dict[int, str]) -> str:
    return "|".join([name, *(fields.get(n, "") for n in range(1, max(fields) + 1))]).rstrip("|")


def _time(moment: datetime) -> str:
    return f"{moment.astimezone():%Y%m%d%H%M%S%z}"


def _coded(code: Code | None) -> str:
    if code is None:
        return ""
    snomed = (code.snomed, code.text, "SCT") if code.snomed else ()
    return _text(code.code, code.text, "LN" if code.is_loinc else "99WF", *snomed)


def _patient(patient: Patient | None, test_id: str, authority: str) -> Iterator[str]:
    if patient is None:
        yield _segment("PID", {1: "1", 3: f"UNIDENTIFIED-{test_id}", 5: "Unidentified"})
        return
    assigner = "&".join(map(_text, authority.split("&", 2)))
    numbers = [f"{_text(patient.record_number)}^^^{assigner}^MR"] if patient.record_number else []
    born = f"{patient.birth_date:%Y%m%d}" if patient.birth_date else ""
    identity = {
        1: "1",
        3: "~".join([*numbers, _text(patient.id, "", "", "Wavefive", "PI")]),
        5: _text(patient.family_name or "Unknown", patient.given_name),
        7: _time(patient.born_at) if patient.born_at and patient.birth_time else born,
        8: _SEXES[patient.sex],
    }
    yield _segment("PID", identity | ({24: "Y", 25: str(n)} if (n := patient.birth_order) else {}))
    if patient.guardian_name or patient.guardian_phone:
        name = _text(patient.guardian_name)
        phone = _text(*[""] * 11, patient.guardian_phone)  # XTN-12: an unformatted number.
        yield _segment("NK1", {1: "1", 2: name, 3: "GRD^Guardian^HL70063", 5: phone})


def _orders(message: Message) -> Iterator[str]:
    """The panel, then for a screen one order an ear."""
    groups = {message.panel: [each for each in message.observations if each.ear is None]}
    for ear in (Ear.RIGHT, Ear.LEFT, Ear.BOTH):
        if found := [each for each in message.observations if each.ear is ear]:
            groups.setdefault(loinc("ear_panel", ear) or message.panel, []).extend(found)
    for number, (panel, observations) in enumerate(groups.items(), 1):
        order = {
            1: str(number),
            3: _text(f"{message.id}-{number}", "Wavefive"),
            4: _coded(panel),
            7: _time(message.started_at),
            22: _time(message.issued_at),
            24: "AU",  # Table 0074: audiology.
            25: message.status.value[1].replace("W", "C"),  # An order has no "W".
        }
        yield _segment("OBR", order)
        yield from _notes(message.notes if number == 1 else ())
        for place, observation in enumerate(observations, 1):
            yield _observation(place, observation, message)
            yield from _notes([observation.note] if observation.note else [])


def _notes(notes: Sequence[str]) -> Iterator[str]:
    return (_segment("NTE", {1: str(n), 2: "L", 3: _text(note)}) for n, note in enumerate(notes, 1))


def _observation(place: int, observation: Observation, message: Message) -> str:
    value = observation.value
    if value is None:
        answer = {11: "X"}  # Table 0085: no result can be obtained for this observation.
    elif isinstance(value, Level):
        unit = _text("dB", f"dB {value.scale}", "UCUM")
        answer = {2: "SN", 5: f"{value.comparator or ''}^{value.db:g}", 6: unit}
    elif isinstance(value, Interval):
        span = f"^{value.low_db_hl:g}^-^{value.high_db_hl:g}"
        answer = {2: "SN", 5: span, 6: _text("dB", "dB HL", "UCUM")}
    elif isinstance(value, Code):
        answer = {2: "CWE", 5: _coded(value)}
    elif isinstance(value, date):
        answer = {2: "DT", 5: f"{value:%Y%m%d}"}
    else:
        answer = {2: "TX", 5: _text(value)}
    about = {
        1: str(place),
        3: _coded(observation.code),
        4: str(place),
        11: (observation.status or message.status).value[1],
        14: _time(message.started_at),
        16: _text("", message.operator),
        17: _coded(observation.method),
    }
    return _segment("OBX", about | answer)
