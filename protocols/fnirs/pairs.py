"""Groups a stream's columns by source and detector."""

from dataclasses import dataclass

from protocols.evidence import Channel, Quantity, Stream
from protocols.terms import WavefiveError

SHORT_UNDER_MM = 13.0
"""Light between optodes this close stays in the scalp."""

ASSUMED_DISTANCE_MM = 30.0


@dataclass(frozen=True)
class Pair:
    """One source and one detector: what users of fNIRS call a channel."""

    source: str
    detector: str
    quantity: Quantity
    """`HBO_UM` stands for both haemoglobins."""
    columns: tuple[int, ...]
    """By rising wavelength, or HbO and then HbR."""
    wavelengths_nm: tuple[float, ...]
    distance_mm: float | None

    @property
    def name(self) -> str:
        return f"{self.source}-{self.detector}"

    @property
    def is_short(self) -> bool:
        return self.distance_mm is not None and self.distance_mm < SHORT_UNDER_MM


def find_pairs(stream: Stream) -> tuple[Pair, ...]:
    """Every pair that gives both haemoglobins, in the rawest form that the stream has for it."""
    grouped: dict[tuple[str, str], dict[int, Channel]] = {}
    for column, channel in enumerate(stream.channels):
        if channel.source and channel.detector:
            grouped.setdefault((channel.source, channel.detector), {})[column] = channel
    found = (_pair(*optodes, channels) for optodes, channels in grouped.items())
    pairs = tuple(pair for pair in found if pair)
    if not pairs:
        raise WavefiveError(
            "No source and detector have two wavelengths, or both HbO and HbR; check the "
            "channel map."
        )
    return pairs


def _pair(source: str, detector: str, channels: dict[int, Channel]) -> Pair | None:
    distance_mm = next((each.distance_mm for each in channels.values() if each.distance_mm), None)
    for quantity in (Quantity.INTENSITY, Quantity.OPTICAL_DENSITY):
        by_wavelength = {
            each.wavelength_nm: column
            for column, each in channels.items()
            if each.quantity is quantity and each.wavelength_nm
        }
        if len(by_wavelength) >= 2:
            wavelengths_nm = tuple(sorted(by_wavelength))
            columns = tuple(by_wavelength[each] for each in wavelengths_nm)
            return Pair(source, detector, quantity, columns, wavelengths_nm, distance_mm)
    by_quantity = {each.quantity: column for column, each in channels.items()}
    if Quantity.HBO_UM in by_quantity and Quantity.HBR_UM in by_quantity:
        columns = (by_quantity[Quantity.HBO_UM], by_quantity[Quantity.HBR_UM])
        return Pair(source, detector, Quantity.HBO_UM, columns, (), distance_mm)
    return None
