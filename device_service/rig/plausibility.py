"""Stops a test whose EEG is too small to be real, as when millivolts are read as microvolts."""

from collections.abc import Mapping

import numpy as np

from device_service.rig.electrodes import LEAST_PLAUSIBLE_UV
from device_service.rig.ports import Capture, RigFault, Source
from protocols.terms import Cause

_FOR_S = 3.0


class PlausibleEeg:
    """Such a signal would look like a very quiet recording, in which a response is absent.

    Too large a signal needs no such guard, since it pauses the test.
    """

    def __init__(self, source: Source) -> None:
        self.stream = source.stream
        self._source = source
        self._small_s = 0.0

    def read(self) -> Capture:
        capture = self._source.read()
        main = capture.samples[:, 0]
        if len(main) > 1 and np.isfinite(main).all():
            spread_uv = float(main.std(dtype=np.float64))  # About its mean, so without any offset.
            is_small = 0 < spread_uv < LEAST_PLAUSIBLE_UV and np.ptp(main) > 0
            self._small_s = self._small_s + len(main) / self.stream.rate_hz if is_small else 0.0
            if self._small_s > _FOR_S:
                raise RigFault(
                    Cause.BAD_SIGNAL,
                    f"The EEG measures {spread_uv:.1g} uV, which is too small to be real. Check "
                    "the amplifier's unit or gain in the rig file.",
                )
        return capture

    def impedances_kohm(self) -> Mapping[str, float] | None:
        return self._source.impedances_kohm()

    def close(self) -> None:
        self._source.close()
