"""What a sound card records: a biopotential preamplifier, and the room's microphone."""

import math
from collections import deque

import numpy as np
from scipy import fft

from device_service.rig.devices import CardStream
from device_service.rig.ports import Capture, RigFault
from device_service.rig.settings import MicrophoneSettings, PreamplifierSettings
from protocols.evidence import Channel, Stream
from protocols.terms import AUDIO_RATE_HZ, Cause, FloatArray, Modality, Samples


def drain(tap: deque[Samples], columns: list[int]) -> Samples:
    blocks = [tap.popleft()[:, columns] for _ in range(len(tap))]
    return np.concatenate([np.zeros((0, len(columns)), np.float32), *blocks])


def preamplifier_stream(settings: PreamplifierSettings) -> Stream:
    return Stream(Modality.EEG, AUDIO_RATE_HZ, tuple(map(Channel, settings.channels)))


class Preamplifier:
    def __init__(self, settings: PreamplifierSettings, card: CardStream) -> None:
        self.stream = preamplifier_stream(settings)
        self._card = card
        self._tap = card.tap()
        self._has_sync = settings.sync is not None
        self._columns = [each - 1 for each in (*settings.channels.values(), settings.sync) if each]
        self._microvolts = np.float32(1e6 * settings.full_scale_volts / settings.gain)

    def read(self) -> Capture:
        self._card.check()
        recorded = drain(self._tap, self._columns)
        sync = recorded[:, -1].astype(np.float64) if self._has_sync else None
        return Capture(recorded[:, : len(self.stream.channels)] * self._microvolts, sync)

    def impedances_kohm(self) -> None:
        return None

    def close(self) -> None:
        """The card is closed as the rig's output."""


def a_weights(frequencies_hz: FloatArray) -> FloatArray:
    """The power gain of A-weighting (IEC 61672), which is 1 at 1 kHz."""
    squared = np.append(frequencies_hz, 1000.0) ** 2
    poles = (squared + 20.6**2) ** 2 * (squared + 107.7**2) * (squared + 737.9**2)
    gains = squared**4 / (poles * (squared + 12194.0**2) ** 2)
    return np.asarray(gains[:-1] / gains[-1])


class RoomMicrophone:
    def __init__(self, settings: MicrophoneSettings, card: CardStream) -> None:
        self.limit_dba = settings.limit_dba
        self._settings = settings
        self._card = card
        self._tap = card.tap()
        self._second: Samples = np.zeros((0, 1), np.float32)
        self._weights = a_weights(fft.rfftfreq(AUDIO_RATE_HZ, 1 / AUDIO_RATE_HZ))

    def level_dba(self) -> float | None:
        self._card.check()
        recorded = drain(self._tap, [self._settings.channel - 1])
        self._second = np.concatenate([self._second, recorded])[-AUDIO_RATE_HZ:]
        if len(self._second) < AUDIO_RATE_HZ:
            return None
        if not np.ptp(self._second) > 0:  # No room is silent, so this must not read as a quiet one.
            raise RigFault(
                Cause.ROOM_NOISE,
                "The room microphone gives no signal. Check its cable, or take it out of the "
                "rig file.",
            )
        power = np.abs(fft.rfft(self._second[:, 0])) ** 2 @ self._weights * 4 / AUDIO_RATE_HZ**2
        return self._settings.full_scale_db_spl + 10 * math.log10(max(power, 1e-30))

    def close(self) -> None:
        self._card.close()
