"""EEG from an amplifier's stream: chosen channels, referenced, in microvolts."""

from collections.abc import Mapping, Sequence

import numpy as np

from device_service.rig.devices import SampleInlet, StreamChannel, StreamDescription
from device_service.rig.ports import Capture
from device_service.rig.settings import AmplifierSettings
from device_service.units import microvolts_in
from protocols.evidence import Channel, Stream
from protocols.terms import FloatArray, Modality, Timing, WavefiveError

_KOHM_IN = {
    "kohm": 1.0,
    "kohms": 1.0,
    "kiloohms": 1.0,
    "kω": 1.0,
    "ohm": 1e-3,
    "ohms": 1e-3,
    "ω": 1e-3,
}


def is_impedance(channel: StreamChannel) -> bool:
    return channel.type.casefold() == "impedance" or channel.unit.casefold() in _KOHM_IN


class Montage:
    """How a stream's channels become the rig file's. Refuses what does not fit."""

    def __init__(
        self, settings: AmplifierSettings, info: StreamDescription, preferred: Sequence[str] = ()
    ) -> None:
        self._settings, self._info = settings, info
        if not info.nominal_rate_hz > 0:
            raise WavefiveError(
                f"The stream {info.name!r} has no sampling rate; choose the EEG stream."
            )
        self.sync_column = self._column(settings.sync) if settings.sync else None
        weights = {name: self._weights(name) for name in settings.channels}
        names = list(preferred) if preferred and set(preferred) <= set(weights) else list(weights)
        self.weights = [weights[name] for name in names]
        """For each channel, the factor of each of the stream's columns."""
        timing = Timing.HARDWARE if settings.sync else Timing.SOFTWARE
        self.stream = Stream(Modality.EEG, info.nominal_rate_hz, tuple(map(Channel, names)), timing)

    def impedance_columns(self) -> dict[str, tuple[int, float]]:
        """Each electrode's column and its factor to kOhm, but for those that are not in use."""
        channels = self._info.channels
        used = {channels[column].label for weights in self.weights for column in weights}
        unused = {each.label for each in channels if not is_impedance(each)} - used
        return {
            each.label: (column, _KOHM_IN[each.unit.casefold()])
            for column, each in enumerate(channels)
            if each.unit.casefold() in _KOHM_IN and each.label not in unused
        }

    def _weights(self, name: str) -> dict[int, float]:
        active, references = name, self._settings.reference
        if not self._columns(name) and name.count("-") == 1:
            active, reference = name.split("-")
            references = (reference,)
        weights = {self._column(active): 1.0}
        for column in map(self._column, references):
            weights[column] = weights.get(column, 0.0) - 1 / len(references)
        if self.sync_column in weights or not any(weights.values()):
            raise WavefiveError(
                f"The EEG channel {name!r} is its own reference or holds the sync wire; "
                "correct the rig file."
            )
        return {column: share * self._microvolts(column) for column, share in weights.items()}

    def _columns(self, label: str) -> list[int]:
        return [
            column
            for column, each in enumerate(self._info.channels)
            if each.label.casefold() == label.strip().casefold() and not is_impedance(each)
        ]

    def _column(self, label: str) -> int:
        columns = self._columns(label)
        if len(columns) != 1:
            labels = ", ".join(each.label for each in self._info.channels if not is_impedance(each))
            raise WavefiveError(
                f"The stream {self._info.name!r} has {len(columns) or 'no'} channels called "
                f"{label!r} (it has: {labels:.300}); correct the rig file."
            )
        return columns[0]

    def _microvolts(self, column: int) -> float:
        channel = self._info.channels[column]
        factor = microvolts_in(self._settings.unit or channel.unit)
        if factor is None:
            raise WavefiveError(
                f"The unit of channel {channel.label!r} is {channel.unit!r}, which is no known "
                'voltage; state it in the rig file, as in unit = "uV".'
            )
        return factor


class Amplifier:
    def __init__(self, inlet: SampleInlet, montage: Montage, timestamp_delay_ms: float = 0) -> None:
        self.stream = montage.stream
        self._inlet = inlet
        self._montage = montage
        self._delay_s = timestamp_delay_ms / 1000
        self._impedance_columns = montage.impedance_columns()
        self._latest: FloatArray | None = None

    def read(self) -> Capture:
        values, stamps_s = self._inlet.pull()
        if len(values):
            self._latest = values[-1]
        samples = np.empty((len(values), len(self.stream.channels)), np.float32)
        with np.errstate(invalid="ignore", over="ignore"):
            for channel, weights in enumerate(self._montage.weights):
                samples[:, channel] = values[:, list(weights)] @ list(weights.values())
        column = self._montage.sync_column
        return Capture(
            samples, None if column is None else values[:, column], stamps_s - self._delay_s
        )

    def impedances_kohm(self) -> Mapping[str, float] | None:
        if self._latest is None:
            return None
        measured = {
            name: float(self._latest[column]) * factor
            for name, (column, factor) in self._impedance_columns.items()
            if self._latest[column] > 0  # Amplifiers send 0, -1 or NaN while they do not measure.
        }
        return measured or None

    def close(self) -> None:
        self._inlet.close()
