"""The append-only record of a test: every sample, and every step of evidence that the plan saw.

After the line `WAVEFIVE JOURNAL 1` come entries. Each has a kind (one byte), the lengths of its
JSON and binary parts and a CRC-32 of both (little-endian uint32), then those parts:

- `H`, first and once: the streams, and how the test was set up.
- `S`: samples of one stream as float32 rows, with the sync wire as a last column if it has one.
- `E`: one step: for each stream a range of samples, the spoiled spans and the events, whose
  onsets (float64) and polarities (int8) are the binary part. `done` is the prompt, if any, that
  the operator answered since the step before, and `orders` are an audiologist's, if any.
- `N`: the rig's warnings and quality measures so far; the last one stands.

A reader stops at the first entry that is cut off or fails its CRC, as after a power cut.
"""

import json
import os
import struct
import threading
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import JsonValue, TypeAdapter, ValidationError

from device_service import modalities  # noqa: F401 - it names those that a header may hold
from device_service.files import sync_folder
from device_service.recordings.sample_queue import SampleQueue
from protocols.evidence import Chunk, Continuous, Ending, Events, Evidence, Stream
from protocols.figures import Frozen, Number
from protocols.plan import Prompt
from protocols.sound import Condition
from protocols.steering import SteeringOrder
from protocols.terms import Cause, FloatArray, Modality, Samples, WavefiveError

SUFFIX = ".wavefive"
FORMAT_VERSION = 1
_SIGNATURE = b"WAVEFIVE JOURNAL "
_FIRST_LINE = _SIGNATURE + b"%d\n" % FORMAT_VERSION
_ENTRY = struct.Struct("<cIII")
_SYNC_EVERY_S = 0.5
_CONDITION = TypeAdapter(Condition)


class Header(Frozen):
    test_id: str
    protocol: str
    simulated: bool
    streams: dict[Modality, Stream]
    age_days: float | None = None
    corrected_age_days: float | None = None
    """For a premature baby. The protocol is told this one, and the limiter the age since birth."""
    mains_hz: float | None = None
    setup: dict[str, JsonValue] = {}  # noqa: RUF012 - pydantic copies defaults
    """All else that the engine needs to run the plan again."""


class Notes(Frozen):
    warnings: tuple[str, ...] = ()
    quality: dict[str, Number] = {}  # noqa: RUF012 - pydantic copies defaults


def is_journal(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


class JournalWriter:
    """Writes through to the system at once, and to the disk twice a second from its own thread,
    so that a slow card cannot starve the sound."""

    def __init__(self, path: Path, header: Header) -> None:
        self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND, 0o600)
        self._closing = threading.Event()
        self._failure: OSError | None = None
        self._done: dict[str, Any] = {}
        try:
            self._write(_FIRST_LINE)
            self._append(b"H", header.model_dump(mode="json"))
            sync_folder(path.parent)
        except OSError:
            os.close(self._descriptor)
            raise
        self._syncer = threading.Thread(target=self._keep_syncing, name="journal", daemon=True)
        self._syncer.start()

    def add_samples(self, modality: Modality, samples: Samples, sync: FloatArray | None) -> None:
        rows = samples if sync is None else np.column_stack([samples, sync])
        description = {"modality": modality, "columns": rows.shape[1]}
        self._append(b"S", description, rows.astype("<f4").tobytes())

    def note_done(self, prompt: Prompt) -> None:
        """It is written with the next step."""
        self._done = {"done": prompt.model_dump(mode="json")}

    def add_step(self, evidence: Evidence) -> None:
        chunks = {
            modality: {
                "first": chunk.first_sample,
                "end": chunk.end_sample,
                "spoiled": chunk.spoiled,
                "events": [(vars(each.condition), len(each.onsets)) for each in chunk.events],
            }
            for modality, chunk in evidence.chunks.items()
        }
        binary = b"".join(
            each.onsets.astype("<f8").tobytes() + each.polarities.astype("i1").tobytes()
            for chunk in evidence.chunks.values()
            for each in chunk.events
        )
        ending = asdict(evidence.ending) if evidence.ending else None
        step = {"chunks": chunks, "ending": ending, **self._done}
        if evidence.orders:
            step["orders"] = [each.model_dump(mode="json") for each in evidence.orders]
        self._append(b"E", step, binary)
        self._done = {}

    def add_notes(self, notes: Notes) -> None:
        self._append(b"N", notes.model_dump(mode="json"))

    def close(self) -> None:
        self._closing.set()
        self._syncer.join()
        try:
            os.fsync(self._descriptor)
        finally:
            os.close(self._descriptor)

    def _append(self, kind: bytes, description: Mapping[str, Any], binary: bytes = b"") -> None:
        if self._failure:
            raise self._failure
        text = json.dumps(description, default=lambda number: number.item()).encode()
        checksum = zlib.crc32(binary, zlib.crc32(text))
        self._write(_ENTRY.pack(kind, len(text), len(binary), checksum) + text + binary)

    def _write(self, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[os.write(self._descriptor, rest) :]
        except OSError as error:
            self._failure = error  # Nothing after a torn entry could be read.
            raise

    def _keep_syncing(self) -> None:
        while not self._closing.wait(_SYNC_EVERY_S):
            try:
                os.fsync(self._descriptor)
            except OSError as error:
                self._failure = error


@dataclass(frozen=True)
class _Entry:
    kind: bytes
    description: dict[str, Any]
    binary: bytes


class JournalReader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_torn = False
        """Set once reading has met an entry that is cut off or damaged."""
        first = next(self._entries(), None)
        try:
            self.header = Header.model_validate(first.description if first else None)
        except ValidationError:
            raise WavefiveError(
                f"{path} is cut off or damaged before its first sample; use another copy."
            ) from None

    def steps(self) -> Iterator[Evidence]:
        """The evidence, exactly as the plan received it."""
        queues = {modality: SampleQueue(len(s.channels)) for modality, s in self._streams.items()}
        # Samples are read only as a step needs them, so that those of a long pause are never held.
        unread = {modality: self._blocks(modality) for modality in queues}
        for step in (entry for entry in self._entries() if entry.kind == b"E"):
            chunks = {}
            for modality, (chunk, end) in _chunks_without_samples(step).items():
                queue = queues[modality]
                while (
                    queue.end_sample < end and (block := next(unread[modality], None)) is not None
                ):
                    queue.skip_if_before(chunk.first_sample)
                    queue.append(block)
                chunks[modality] = replace(chunk, samples=queue.take(chunk.first_sample, end))
            orders = map(SteeringOrder.model_validate, step.description.get("orders", ()))
            yield Evidence(chunks, _ending(step), tuple(orders))

    def recording(self, modality: Modality) -> Continuous:
        """All of one stream, pauses included, with the events that were vouched for."""
        if modality not in self._streams:
            raise WavefiveError(f"{self.path} holds no {modality} data; choose another protocol.")
        marks = [marks[modality][0] for marks in self._marks if modality in marks]
        conditions = dict.fromkeys(each.condition for mark in marks for each in mark.events)

        def chunks() -> Iterator[Chunk]:
            waiting, first = list(reversed(marks)), 0
            for samples in self._blocks(modality):
                due = []
                while waiting and waiting[-1].first_sample < first + len(samples):
                    due.append(waiting.pop())
                events = tuple(each for mark in due for each in mark.events)
                yield Chunk(first, samples, events, tuple(s for m in due for s in m.spoiled))
                first += len(samples)

        torn = (f"{self.path.name} is cut off; the part before the cut was used.",)
        warnings = torn if self.is_torn else ()
        return Continuous(
            self.path.name, self._streams[modality], tuple(conditions), chunks, warnings
        )

    def tasks_done(self) -> list[Prompt]:
        """The prompts that the operator answered, in order."""
        steps = (entry.description for entry in self._entries() if entry.kind == b"E")
        return [Prompt.model_validate(step["done"]) for step in steps if "done" in step]

    def notes(self) -> Notes:
        found = [entry.description for entry in self._entries() if entry.kind == b"N"]
        return Notes.model_validate(found[-1] if found else {})

    def recorded_s(self) -> float:
        """The length of the longest stream."""
        counts = dict.fromkeys(self._streams, 0)
        for entry in self._entries():
            if entry.kind == b"S":
                modality, samples = self._samples(entry)
                counts[modality] += len(samples)
        return max((counts[m] / s.rate_hz for m, s in self._streams.items()), default=0.0)

    @property
    def _streams(self) -> Mapping[Modality, Stream]:
        return self.header.streams

    @cached_property
    def _marks(self) -> list[dict[Modality, tuple[Chunk, int]]]:
        return [_chunks_without_samples(entry) for entry in self._entries() if entry.kind == b"E"]

    def _blocks(self, modality: Modality) -> Iterator[Samples]:
        for entry in self._entries():
            if entry.kind == b"S" and entry.description["modality"] == modality:
                yield self._samples(entry)[1]

    def _samples(self, entry: _Entry) -> tuple[Modality, Samples]:
        modality = Modality(entry.description["modality"])
        rows = np.frombuffer(entry.binary, "<f4").reshape(-1, entry.description["columns"])
        return modality, rows[:, : len(self._streams[modality].channels)]

    def _entries(self) -> Iterator[_Entry]:
        with self.path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            self._check_first_line(file.readline(64))
            while start := file.read(_ENTRY.size):
                kind, text_size, binary_size, checksum = _ENTRY.unpack(start.ljust(_ENTRY.size))
                if not text_size or file.tell() + text_size + binary_size > size:
                    self.is_torn = True
                    return
                text, binary = file.read(text_size), file.read(binary_size)
                if kind not in b"HSEN" or zlib.crc32(binary, zlib.crc32(text)) != checksum:
                    self.is_torn = True
                    return
                yield _Entry(kind, json.loads(text), binary)

    def _check_first_line(self, line: bytes) -> None:
        if line == _FIRST_LINE:
            return
        if line.startswith(_SIGNATURE) and line.endswith(b"\n"):
            raise WavefiveError(f"{self.path} was made by a newer Wavefive; upgrade to read it.")
        raise WavefiveError(f"{self.path} is not a Wavefive recording, or is cut off at its start.")


def _chunks_without_samples(entry: _Entry) -> dict[Modality, tuple[Chunk, int]]:
    """Each stream's part of a step, and the sample at which it ends."""
    chunks, offset = {}, 0
    for modality, chunk in entry.description["chunks"].items():
        events = []
        for condition, count in chunk["events"]:
            onsets = np.frombuffer(entry.binary, "<f8", count, offset).copy()
            polarities = np.frombuffer(entry.binary, "i1", count, offset + 8 * count)
            offset += 9 * count
            events.append(
                Events(_CONDITION.validate_python(condition), onsets, polarities.astype(np.int64))
            )
        spoiled = tuple((first, end) for first, end in chunk["spoiled"])
        marks = Chunk(chunk["first"], np.zeros((0, 0), np.float32), tuple(events), spoiled)
        chunks[Modality(modality)] = (marks, chunk["end"])
    return chunks


def _ending(entry: _Entry) -> Ending | None:
    ending = entry.description["ending"]
    return Ending(Cause(ending["cause"]), ending["message"]) if ending else None
