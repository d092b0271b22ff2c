"""Watches the patient and the room, and says when a test should wait."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import signal

from device_service.engine.request import Strip
from device_service.rig.ports import Rig
from protocols.evidence import Ending
from protocols.plan import Restlessness
from protocols.terms import Cause, FloatArray, Modality, Samples

ELECTRODE_OFF_KOHM = 30.0
FLAT_UV = 0.01
_RESUME_BELOW = 0.8
_OWN_NOISE_RATIO = 3.0
_STRIP_S, _STRIP_POINTS = 5.0, 200
_ROOM_RESUME_MARGIN_DB = 2.0
_TROUBLE_BEFORE_PAUSE_S = 2.0
_CALM_BEFORE_RESUME_S = 2.0

GIVE_UP_AFTER_S = {Cause.NOISE: 120.0, Cause.ROOM_NOISE: 120.0, Cause.CONTACT: 45.0}
"""The longest that one automatic pause may last."""

GIVING_UP = {
    cause: Ending(cause, message)
    for cause, message in {
        Cause.NOISE: "The signal stayed too noisy to test. Settle the patient, check the "
        "electrodes, switch off nearby equipment, and test again.",
        Cause.ROOM_NOISE: "The room stayed too loud to test. Find a quieter place and test again.",
        Cause.CONTACT: "An electrode lost contact. Clean the skin, press it on and test again.",
    }.items()
}


class Watch:
    """Judges each second of recording. Time is counted in frames played."""

    def __init__(self, rig: Rig, restlessness: Restlessness | None) -> None:
        self.trouble: Cause | None = None
        self.noise_fraction: float | None = None
        self.room_level_dba: float | None = None
        self.at_fault: tuple[str, ...] = ()
        """The electrodes, or else the channels, that last gave trouble."""
        self.strip: Strip | None = None
        self._rig = rig
        self._eeg = rig.inputs[Modality.EEG].source if Modality.EEG in rig.inputs else None
        self._limit_uv = restlessness.limit_uv if restlessness else math.inf
        self._sections: FloatArray | None = None
        if self._eeg and restlessness:
            rate_hz = self._eeg.stream.rate_hz
            band_hz = (restlessness.band_hz[0], min(restlessness.band_hz[1], 0.45 * rate_hz))
            self._sections = signal.butter(2, band_hz, "bandpass", fs=rate_hz, output="sos")
        self._state: FloatArray | None = None
        self._unjudged: list[Samples] = []
        self._judged_s = 0.0
        self._unlike_s = 0.0
        self._room_energy = 0.0
        self._room_readings = 0
        self._loudest_dba = -math.inf

    def add_eeg(self, samples: Samples) -> None:
        self._unjudged.append(samples)

    def judge(self, now_s: float) -> None:
        step_s = now_s - self._judged_s
        if step_s < 1.0:
            return
        self._judged_s = now_s
        room = self._judge_room()
        seen = self._judge_eeg() or room
        if (seen is None) == (self.trouble is None):
            self.trouble, self._unlike_s = seen, 0.0
            return
        self._unlike_s += step_s
        if self._unlike_s >= (_TROUBLE_BEFORE_PAUSE_S if seen else _CALM_BEFORE_RESUME_S):
            self.trouble, self._unlike_s = seen, 0.0

    def giving_up(self, cause: Cause) -> Ending:
        ending = GIVING_UP[cause]
        if cause is Cause.ROOM_NOISE or not self.at_fault:
            return ending
        return Ending(cause, f"{ending.message} The fault was at {', '.join(self.at_fault)}.")

    def quality(self) -> Mapping[str, float]:
        if not self._room_readings:
            return {}
        mean_dba = 10 * math.log10(self._room_energy / self._room_readings)
        return {"room_level_dba": mean_dba, "room_loudest_dba": self._loudest_dba}

    def _judge_room(self) -> Cause | None:
        microphone = self._rig.microphone
        self.room_level_dba = level_dba = microphone.level_dba() if microphone else None
        if microphone is None or level_dba is None or not math.isfinite(level_dba):
            return None
        self._room_energy += 10 ** (level_dba / 10)
        self._room_readings += 1
        self._loudest_dba = max(self._loudest_dba, level_dba)
        margin_db = _ROOM_RESUME_MARGIN_DB if self.trouble is Cause.ROOM_NOISE else 0.0
        return Cause.ROOM_NOISE if level_dba > microphone.limit_dba - margin_db else None

    def _judge_eeg(self) -> Cause | None:
        if self._eeg is None or not self._unjudged:
            return None
        channels, self._unjudged = np.concatenate(self._unjudged), []
        samples = channels[:, 0].astype(np.float64)
        finite = samples[np.isfinite(samples)]
        if len(finite) < 2:  # That is the amplifier's doing, which the detectors name.
            return None
        names, impedances_kohm = self._eeg.stream.names, self._eeg.impedances_kohm() or {}
        off = tuple(name for name, kohm in impedances_kohm.items() if kohm > ELECTRODE_OFF_KOHM)
        is_flat = np.ptp(finite) < FLAT_UV
        if is_flat:
            self._draw(np.zeros_like(finite))
        else:
            self.noise_fraction = self._noise_fraction(finite)
        if off or is_flat:
            self.at_fault = off or names[:1]
            return Cause.CONTACT
        limit = _RESUME_BELOW if self.trouble is Cause.NOISE else 1.0
        if (self.noise_fraction or 0.0) <= limit:
            return None
        # A restless patient is noisy in every channel, and a loose electrode only in its own.
        spreads = channels.std(axis=0)
        is_own = (spreads[0] > _OWN_NOISE_RATIO * spreads[spreads > FLAT_UV]).any()
        self.at_fault = names[:1] if is_own else ()
        return Cause.NOISE

    def _draw(self, samples: FloatArray) -> None:
        if self._eeg is None or math.isinf(self._limit_uv):
            return
        step = max(round(self._eeg.stream.rate_hz * _STRIP_S / _STRIP_POINTS), 1)
        starts = np.arange(0, len(samples), step)
        before = self.strip or Strip(seconds=_STRIP_S, limit_uv=self._limit_uv)
        low, high = (
            (*old, *each.reduceat(samples, starts).round(1).tolist())[-_STRIP_POINTS:]
            for old, each in ((before.low_uv, np.minimum), (before.high_uv, np.maximum))
        )
        self.strip = before.model_copy(update={"low_uv": low, "high_uv": high})

    def _noise_fraction(self, samples: FloatArray) -> float | None:
        if self._sections is None:
            return None
        if self._state is None:
            self._state = signal.sosfilt_zi(self._sections) * samples[0]
        filtered, self._state = signal.sosfilt(self._sections, samples, zi=self._state)
        self._draw(filtered)
        # The median of eight parts ignores a pop or a blink, which the detectors reject anyway.
        powers = [
            float(part @ part) / len(part) for part in np.array_split(filtered, 8) if len(part)
        ]
        return math.sqrt(float(np.median(powers))) / self._limit_uv
