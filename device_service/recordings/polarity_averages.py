"""MATLAB files of the NEL acquisition program: one average for each polarity."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from device_service.recordings.options import Contents, ReadOptions
from protocols.evidence import SubAverages
from protocols.sound import Condition
from protocols.terms import Ear, WavefiveError


def read_polarity_averages(path: Path, options: ReadOptions) -> Contents:
    data = loadmat(path, simplify_cells=True, variable_names=["data"]).get("data")
    try:
        averages = _averages(path.name, data, options)
    except (KeyError, TypeError, IndexError):
        raise WavefiveError(
            f"{path.name} does not hold averages by polarity (data.AD_Data.AD_Avg_PO_V and "
            "AD_Avg_NP_V, with data.Stimuli); export the recording as EDF, BDF or CSV."
        ) from None
    return Contents((averages,))


def _averages(name: str, data: Any, options: ReadOptions) -> SubAverages:
    recorded, stimuli = data["AD_Data"], data["Stimuli"]
    runs, gating = stimuli["RunLevels_params"], stimuli["FFR_Gating"]
    volts = np.array([recorded["AD_Avg_PO_V"], recorded["AD_Avg_NP_V"]], dtype=np.float64)
    gain, period_ms = float(recorded["Gain"]), float(gating["period_ms"])
    rate_hz = float(stimuli["RPsamprate_Hz"]) / float(runs.get("decimateFact", 1))
    pairs = int(runs.get("nPairs_actual", runs["nPairs"]))
    onset_sample = round(options.delay_ms / 1000 * rate_hz)
    if volts.ndim != 2 or not np.isfinite(volts).all() or min(gain, period_ms, rate_hz, pairs) <= 0:
        raise WavefiveError(f"{name} has damaged averages or settings; save it again.")
    if not 0 <= onset_sample < volts.shape[1]:
        raise WavefiveError(f"--delay-ms {options.delay_ms:g} lies outside the averages of {name}.")
    sound = str(stimuli.get("filename", "")).strip() or "1"
    ear = next((ear for ear in Ear if ear == str(stimuli.get("ear")).strip().casefold()), None)
    condition = Condition(sound, ear, duration_s=float(gating["duration_ms"]) / 1000)
    if options.events:  # The file has one condition and no codes, so any code describes it.
        said = vars(options.events[0].condition)
        condition = replace(condition, **{k: v for k, v in said.items() if v is not None})
    return SubAverages(
        name=name,
        condition=condition,
        rate_hz=rate_hz,
        stimulus_rate_hz=1000 / period_ms,
        onset_sample=onset_sample,
        averages_uv=volts * 1e6 / gain,
        sweeps=np.array([pairs, pairs]),
        rejected_sweeps=np.zeros(2, np.int64),
        polarities=np.array([1, -1]),
        warnings=options.unused(name, ("--event", "--delay-ms")),
    )
