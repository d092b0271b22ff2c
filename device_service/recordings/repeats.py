"""Keeps the same data, given twice, from counting as independent evidence."""

import hashlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from protocols.evidence import Continuous, Recording, SubAverages


def without_repeats(recordings: Sequence[Recording]) -> tuple[list[Recording], list[str]]:
    """The recordings less any data seen before, and the names of those that repeated some.

    Values are compared rather than files, so a renamed, re-saved or shortened copy is found too.
    """
    seen: set[Hashable] = set()
    kept: list[Recording] = []
    repeated = []
    for recording in recordings:
        marks = list(_fingerprints(recording)) if _may_repeat(recording, recordings) else []
        fresh = []
        for mark in marks:
            fresh.append(mark is None or mark not in seen)
            seen.add(mark)
        if all(fresh):
            kept.append(recording)
            continue
        repeated.append(recording.name)
        if isinstance(recording, SubAverages) and any(fresh):
            kept.append(
                replace(
                    recording,
                    averages_uv=recording.averages_uv[fresh],
                    sweeps=recording.sweeps[fresh],
                    rejected_sweeps=recording.rejected_sweeps[fresh],
                    polarities=recording.polarities[fresh],
                )
            )
    return kept, repeated


def _may_repeat(recording: Recording, recordings: Sequence[Recording]) -> bool:
    return len(recordings) > 1 or isinstance(recording, SubAverages)


def _fingerprints(recording: Recording) -> Iterator[Hashable]:
    """One for each average, or one for a continuous recording. None is for flat data."""
    if isinstance(recording, Continuous):
        for chunk in recording.chunks():
            start = chunk.samples[:256]
            if chunk.events and len(start) > 1 and (start[1:] != start[:-1]).any():
                yield chunk.events[0].condition, hashlib.sha256(start.tobytes()).digest()
                return
        return
    for average in recording.averages_uv:
        # Adding zero turns -0.0, which a spreadsheet saves as 0, into 0.0.
        after_onset = average[recording.onset_sample :][:256] + 0.0
        yield (recording.condition, after_onset.tobytes()) if np.any(after_onset) else None
