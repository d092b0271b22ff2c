"""Opens, for a test that may be steered, the transducers that an order might ask for."""

from contextlib import suppress
from dataclasses import replace

from device_service.rig.ports import Rig, RigProvider
from protocols.plan import Needs
from protocols.terms import WavefiveError


class WithSpares:
    """A `RigProvider`. A spare that is missing or not calibrated costs the test nothing else."""

    def __init__(self, provider: RigProvider) -> None:
        self._provider = provider

    @property
    def simulated(self) -> bool:
        return self._provider.simulated

    def open(self, needs: Needs, *, seed: int) -> Rig:
        if needs.spare_transducers:
            every = (*needs.further_transducers, *needs.spare_transducers)
            with suppress(WavefiveError):
                return self._provider.open(replace(needs, further_transducers=every), seed=seed)
        return self._provider.open(needs, seed=seed)
