"""Homer's `.nirs`: a MATLAB file of raw light, with its probe in `SD` and its events in `s`."""

from pathlib import Path

import numpy as np
from scipy.io import loadmat

from device_service.light_layout import light_channel
from device_service.recordings.event_codes import Markers
from device_service.recordings.light_recording import LightFile, light_recording, positions_mm
from device_service.recordings.options import Contents, ReadOptions
from device_service.recordings.timestamps import fit_clock
from protocols.evidence import Quantity
from protocols.terms import WavefiveError


def read_homer(path: Path, options: ReadOptions) -> Contents:
    return Contents((light_recording(open_homer(path), options),))


def open_homer(path: Path) -> LightFile:
    try:
        file = loadmat(path, simplify_cells=True, variable_names=("d", "t", "s", "SD", "CondNames"))
    except NotImplementedError:
        raise WavefiveError(
            f"{path.name} is a MATLAB 7.3 file; save it with -v7, or convert it to SNIRF."
        ) from None
    if missing := [key for key in ("d", "t", "SD") if key not in file]:
        raise WavefiveError(f"{path.name} lacks the variable {missing[0]!r}; export it again.")
    probe, samples = file["SD"], np.asarray(file["d"], np.float32)
    rows = np.atleast_2d(probe["MeasList"]).astype(np.int64) - 1
    times_s = np.ravel(file["t"]).astype(np.float64)
    if samples.shape != (len(times_s), len(rows)) or rows[:, [0, 1, 3]].min() < 0:
        raise WavefiveError(
            f"{path.name} has data shaped {samples.shape}, which does not fit its {len(times_s)} "
            f"times and its list of {len(rows)} channels; export it again."
        )
    sources, detectors, warnings = positions_mm(
        path.name,
        np.atleast_2d(probe["SrcPos"]).astype(np.float64),
        np.atleast_2d(probe["DetPos"]).astype(np.float64),
        rows[:, :2].tolist(),
        str(probe.get("SpatialUnit", "mm")),
    )
    channels = tuple(
        light_channel(
            f"S{source + 1}",
            f"D{detector + 1}",
            Quantity.INTENSITY,
            float(np.ravel(probe["Lambda"])[wavelength]),
            (sources[source], detectors[detector]),
        )
        for source, detector, _, wavelength in rows[:, :4].tolist()
    )
    clock = fit_clock(path.name, times_s)
    # A rejected trial is negative, and some devices hold a mark for as long as it lasts.
    marked = np.reshape(file.get("s", ()), (len(times_s), -1)) > 0
    edges = np.diff(marked.T.astype(np.int8), prepend=0, append=0)
    (conditions, starts), (_, ends) = np.nonzero(edges > 0), np.nonzero(edges < 0)
    names = [str(each).strip() for each in np.ravel(file.get("CondNames", ()))]
    if len(names) != marked.shape[1] or not all(names):
        names = [str(number + 1) for number in range(marked.shape[1])]
    durations_s = np.where(ends - starts > 1, (ends - starts) / clock.rate_hz, 0.0)
    markers = Markers([names[each] for each in conditions], starts / clock.rate_hz, durations_s)
    return LightFile(path.name, channels, samples, clock, markers, warnings)
