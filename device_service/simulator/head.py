"""All that lies behind the cochleae, and the devices that record it."""

import zlib
from collections.abc import Mapping, Sequence

import numpy as np

from device_service.rig.ports import Capture
from device_service.simulator.amplifier import Amplifier
from device_service.simulator.brainstem import Brainstem
from device_service.simulator.cochlea import Excitation
from device_service.simulator.cortex import Cortex
from device_service.simulator.finger import VirtualFinger, sensation_db
from device_service.simulator.haemodynamics import VirtualOptodes
from device_service.simulator.patient import Patient
from device_service.simulator.physiology import Kind, threshold_power
from device_service.simulator.pickup import Pickup
from device_service.simulator.potential import UNSETTLED_S
from device_service.simulator.scalp import Scalp
from device_service.simulator.steady import SteadyState
from device_service.simulator.transducers import VirtualTransducer
from protocols.evidence import Channel, Stream
from protocols.plan import Need
from protocols.terms import FloatArray, Modality, Samples, Timing

DEFAULT_RATE_HZ = 16_000.0
_DEFAULT_CHANNELS = ("Cz-M1", "Cz-M2", "Fz", "FCz", "Pz", "P3", "P4", "P7", "P8")
# Where each source peaks on the midline, and how far it reaches.
_TOPOGRAPHY = {Kind.ABR: (0.1, 1.0), Kind.ASSR: (0.0, 0.85), Kind.CAEP: (0.12, 0.75)}
_GENERATORS: dict[Kind, type[Brainstem | SteadyState | Cortex]] = {
    Kind.ABR: Brainstem,
    Kind.ASSR: SteadyState,
    Kind.CAEP: Cortex,
}


def kinds_shown(need: Need) -> frozenset[Kind]:
    """The responses that lie in the band which a protocol asks for. The rest are not computed."""
    rate_hz = need.minimum_rate_hz
    shown = {
        Kind.ABR: rate_hz >= 2000,
        Kind.ASSR: 150 <= rate_hz < 2000,
        Kind.CAEP: rate_hz < 1000,
    }
    return frozenset(kind for kind in shown if shown[kind] or not rate_hz)


class Head:
    """Turns excitation into the streams that were asked for."""

    def __init__(
        self,
        patient: Patient,
        transducer: VirtualTransducer,
        needs: Sequence[Need],
        seed: int,
    ) -> None:
        self.streams: dict[Modality, Stream] = {}
        self.amplifier: Amplifier | None = None
        self.least_peak: FloatArray | None = None
        """By row, or None if nothing here answers to peaks."""
        self.follows_envelopes = False
        self._patient, self._transducer, self._seed = patient, transducer, seed % 2**64
        self._generators: list[Pickup | Brainstem | SteadyState | Cortex] = []
        self._finger: VirtualFinger | None = None
        self._optodes: VirtualOptodes | None = None
        self._audible = threshold_power(patient, transducer, Kind.BEHAVIOURAL)
        self._waiting: dict[Modality, list[Samples]] = {}
        self._heard_s = 0.0
        for need in needs:
            if need.modality is Modality.EEG:
                self._wire_eeg(need)
            elif need.modality is Modality.BUTTON:
                self._finger = VirtualFinger(patient, transducer, self._rng("finger"))
                self._add_slow_stream(self._finger.stream)
            else:
                self._optodes = VirtualOptodes(
                    patient.fnirs, age_days=patient.age_days, asleep=patient.asleep, seed=self._seed
                )
                self._add_slow_stream(self._optodes.stream)

    def hear(self, sound: Excitation) -> None:
        for generator in self._generators:
            generator.hear(sound)
        if self._finger:
            self._waiting[Modality.BUTTON].append(self._finger.hear(sound))
        if self._optodes:
            light = self._optodes.advance(sensation_db(sound, self._audible))
            self._waiting[Modality.FNIRS].append(light)
        self._heard_s = sound.start_s + sound.duration_s

    def read(self, modality: Modality) -> Capture:
        """What has been recorded since the last read."""
        if modality is Modality.EEG and self.amplifier:
            return self.amplifier.record(self._heard_s - UNSETTLED_S)
        samples = np.concatenate(self._waiting[modality])
        self._waiting[modality] = [samples[:0]]
        return Capture(samples)

    def true_rate_hz(self, modality: Modality) -> float:
        """Samples in a second of the sound card's clock."""
        if modality is Modality.EEG and self.amplifier:
            return self.amplifier.true_rate_hz
        return self.streams[modality].rate_hz

    def impedances_kohm(self, modality: Modality) -> Mapping[str, float] | None:
        is_eeg = modality is Modality.EEG
        return self.amplifier.impedances_kohm() if is_eeg and self.amplifier else None

    def _rng(self, part: str) -> np.random.Generator:
        """Each part has its own, so the same patient and seed are one person in every test."""
        return np.random.default_rng([self._seed, zlib.crc32(part.encode())])

    def _add_slow_stream(self, stream: Stream) -> None:
        self.streams[stream.modality] = stream
        self._waiting[stream.modality] = [np.zeros((0, len(stream.channels)), np.float32)]
        self.follows_envelopes = True

    def _wire_eeg(self, need: Need) -> None:
        patient, transducer = self._patient, self._transducer
        rate_hz = patient.faults.amplifier_rate_hz or need.preferred_rate_hz or DEFAULT_RATE_HZ
        names = need.preferred_channels or _DEFAULT_CHANNELS[: need.minimum_channels]
        channels = tuple(Channel(name) for name in names)
        self.streams[Modality.EEG] = Stream(Modality.EEG, rate_hz, channels, Timing.HARDWARE)
        scalp = Scalp(names)
        pickup = Pickup(patient, transducer, rate_hz, self._rng("pickup"))
        self._generators.append(pickup)
        sources = [(pickup.potential, self._rng("leads").uniform(0.7, 1.3, len(names)))]
        for kind in sorted(kinds_shown(need)):
            generator = _GENERATORS[kind](patient, transducer, rate_hz, self._rng(kind))
            self._generators.append(generator)
            sources.append((generator.potential, scalp.gains(*_TOPOGRAPHY[kind])))
            if isinstance(generator, Brainstem):
                self.least_peak = generator.threshold
            else:
                self.follows_envelopes = True
        self.amplifier = Amplifier(patient, rate_hz, scalp, sources, self._rng("amplifier"))
