"""Opens the devices that a rig file names."""

import secrets
from collections.abc import Mapping
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from device_service.rig.amplifier import Amplifier, Montage
from device_service.rig.calibration import Calibration
from device_service.rig.calibration_store import (
    Binding,
    CalibrationRecord,
    CalibrationStore,
    NotCalibrated,
)
from device_service.rig.card_inputs import Preamplifier, RoomMicrophone, preamplifier_stream
from device_service.rig.clocks import SharedClock, SyncClock, TimestampClock
from device_service.rig.devices import Card, CardRequest, CardStream, Hardware, find_card
from device_service.rig.hardware import LocalHardware
from device_service.rig.limiter import Limiter
from device_service.rig.plausibility import PlausibleEeg
from device_service.rig.ports import Clock, Input, Rig, Source, Wiring
from device_service.rig.settings import RigSettings, read_settings
from device_service.rig.sync import SyncCode
from protocols.evidence import Stream
from protocols.plan import Need, Needs
from protocols.terms import AUDIO_RATE_HZ, Modality, Transducer, WavefiveError

EXPIRY_NOTICE = timedelta(days=30)
_SYNC_MARGIN_DB = 2.0
"""Another code may put its pulses closer together."""


def calibration_store(data_folder: Path, *, virtual: bool) -> CalibrationStore:
    return CalibrationStore((data_folder / "simulated" if virtual else data_folder) / "calibration")


def load_rig(rig_path: Path, data_folder: Path, hardware: Hardware | None = None) -> "RealRig":
    settings = read_settings(rig_path)
    store = calibration_store(data_folder, virtual=settings.virtual)
    return RealRig(settings, store, hardware or LocalHardware(settings.peers))


class RealRig:
    """A `RigProvider`."""

    def __init__(self, settings: RigSettings, store: CalibrationStore, hardware: Hardware) -> None:
        self.settings = settings
        self.store = store
        self.hardware = hardware

    @property
    def simulated(self) -> bool:
        return self.settings.virtual

    def transducer_for(self, needs: Needs) -> Transducer:
        return Transducer.LOUDSPEAKER if needs.loudspeaker else self.settings.sound.earphones

    def binding(self, transducer: Transducer, cards: list[Card] | None = None) -> Binding:
        """The rig as it is now."""
        sound = self.settings.sound
        wiring = sound.wiring(transducer)
        card = find_card(cards or self.hardware.cards(), sound.card, outputs=wiring.channel_count)
        return Binding(
            card=card.identity,
            channels=wiring.sound_channels,
            mixer=self.hardware.mixer(card),
            virtual=self.simulated,
        )

    def valid_calibration(
        self, transducer: Transducer, cards: list[Card] | None = None
    ) -> CalibrationRecord:
        self.settings.sound.wiring(transducer)
        record = self.store.latest(transducer)
        record.require_in_date()
        record.binding.require(self.binding(transducer, cards))
        return record

    def open(self, needs: Needs, *, seed: int) -> Rig:
        cards = list(self.hardware.cards())
        record = self.valid_calibration(self.transducer_for(needs), cards)
        with ExitStack() as opened:
            rig = self.open_devices(needs, record.calibration, cards)
            opened.callback(rig.close)
            # Opening takes seconds, and the volume is watched only from its end.
            record.binding.require(self.binding(record.calibration.transducer, cards))
            opened.pop_all()
        inputs = dict(rig.inputs)
        if eeg := inputs.get(Modality.EEG):
            inputs[Modality.EEG] = replace(eeg, source=PlausibleEeg(eeg.source))
        warnings = []
        if record.expires_at - datetime.now(UTC) < EXPIRY_NOTICE:
            warnings.append(
                f"The calibration expires on {record.expires_at:%F}; arrange a new one."
            )
        wants_light = any(need.modality is Modality.FNIRS for need in needs.streams)
        if wants_light and self.settings.fnirs and Modality.FNIRS not in inputs:
            warnings.append("The fNIRS device could not be used; `wavefive doctor` says why.")
        return replace(rig, inputs=inputs, warnings=tuple(warnings))

    def open_devices(
        self, needs: Needs, calibration: Calibration, cards: list[Card] | None = None
    ) -> Rig:
        """For checks with nobody attached: the calibration is not examined."""
        settings, cards = self.settings, cards or list(self.hardware.cards())
        wiring = settings.sound.wiring(calibration.transducer)
        wanted = {need.modality: need for need in needs.streams}
        with ExitStack() as opened:
            sources = self._open_streams(wanted, opened)
            request = self._request(cards, wiring, Modality.EEG in wanted)
            card = self.hardware.open_card(request)
            opened.callback(card.close)
            if settings.preamplifier and request.input:
                sources[Modality.EEG] = Preamplifier(settings.preamplifier, card)
            _require(wanted, sources)
            code = None
            if Modality.EEG in sources and wiring.sync_channel is not None:
                # A code of its own, so that no test can lock to pulses left over from the last.
                rate_hz = sources[Modality.EEG].stream.rate_hz
                amplitude = self._sync_amplitude(rate_hz, calibration)
                code = SyncCode(rate_hz, secrets.randbits(32), amplitude)
            rig = Rig(
                output=card,
                wiring=wiring,
                calibration=calibration,
                inputs={
                    modality: Input(source, self._clock(source, card, code))
                    for modality, source in sources.items()
                },
                simulated=self.simulated,
                real_time=self.hardware.real_time,
                sync=code,
                # A loudspeaker's own sound would count as the room's noise.
                microphone=None if needs.loudspeaker else self._microphone(cards, request, card),
                mains_hz=settings.mains_hz,
            )
            opened.pop_all()
        return rig

    def open_output(self, calibration: Calibration) -> Rig:
        """The sound card alone, for playing into a coupler. The calibration is not examined."""
        wiring = self.settings.sound.wiring(calibration.transducer)
        card = self.hardware.open_card(self._request(list(self.hardware.cards()), wiring, False))
        return Rig(card, wiring, calibration, {}, self.simulated, self.hardware.real_time)

    def stream(self, modality: Modality) -> Stream | None:
        """What the rig records. Raises `WavefiveError` if the device is missing or does not fit."""
        if modality is Modality.EEG and (preamplifier := self.settings.preamplifier):
            self._request(list(self.hardware.cards()), Wiring(1, {}), records=True)
            return preamplifier_stream(preamplifier)
        with ExitStack() as opened:
            source = self._open_streams({modality: Need(modality)}, opened).get(modality)
            return source.stream if source else None

    def _open_streams(
        self, wanted: Mapping[Modality, Need], opened: ExitStack
    ) -> dict[Modality, Source]:
        sources: dict[Modality, Source] = {}
        # The light comes first, since it takes seconds to open and EEG would pile up meanwhile.
        if (light := self.settings.fnirs) and (need := wanted.get(Modality.FNIRS)):
            with suppress(WavefiveError) if need.optional else nullcontext():
                source = self.hardware.open_light(light)
                opened.callback(source.close)
                self._require_real(light.stream, source.simulated)
                sources[Modality.FNIRS] = source
        if (amplifier := self.settings.amplifier) and (need := wanted.get(Modality.EEG)):
            inlet = self.hardware.open_inlet(amplifier.stream, amplifier.peer)
            opened.callback(inlet.close)
            self._require_real(amplifier.stream, inlet.info.simulated)
            montage = Montage(amplifier, inlet.info, need.preferred_channels)
            sources[Modality.EEG] = Amplifier(inlet, montage, amplifier.timestamp_delay_ms)
        return sources

    def _require_real(self, name: str, is_simulated: bool) -> None:
        if is_simulated and not self.simulated:
            raise WavefiveError(
                f"The stream {name!r} is simulated, and this rig is for people; choose a real "
                "device's stream, or put `virtual = true` in the rig file."
            )

    def _request(self, cards: list[Card], wiring: Wiring, records: bool) -> CardRequest:
        sound, preamplifier = self.settings.sound, self.settings.preamplifier
        request = CardRequest(
            output=find_card(cards, sound.card, outputs=wiring.channel_count),
            outputs=wiring.channel_count,
            sync_channel=wiring.sync_channel,
            latency_s=sound.latency_s,
        )
        if not (preamplifier and records):
            return request
        identity, microphone = preamplifier.card or sound.card, self.settings.microphone
        shared = microphone.channel if microphone and microphone.card == identity else 0
        inputs = max(*preamplifier.channels.values(), preamplifier.sync or 0, shared)
        card = find_card(cards, identity, inputs=inputs)
        return replace(request, input=card, inputs=_unmixed(inputs, card))

    def _sync_amplitude(self, rate_hz: float, calibration: Calibration) -> float:
        """Lowered to about a baby's ceiling, since an earphone may be in the wrong socket."""
        with suppress(NotCalibrated):  # So that a check plays the pulses as a test will.
            calibration = self.store.latest(calibration.transducer).calibration
        wanted, limiter = self.settings.sound.sync_amplitude, Limiter(calibration, age_days=None)
        pulses = SyncCode(rate_hz, amplitude=wanted).render(0, 2 * AUDIO_RATE_HZ)
        headroom_db = min(limiter.headroom_db(each, pulses) for each in calibration.sensitivities)
        return float(wanted * 10 ** (min(headroom_db - _SYNC_MARGIN_DB, 0.0) / 20))

    def _clock(self, source: Source, card: CardStream, code: SyncCode | None) -> Clock:
        stream, preamplifier = source.stream, self.settings.preamplifier
        if stream.modality is Modality.EEG and code:
            return SyncClock(code)
        if stream.modality is Modality.EEG and preamplifier:
            return SharedClock(stream.rate_hz, preamplifier.loop_delay_ms or 0.0)
        return TimestampClock(stream.rate_hz, card.playing)

    def _microphone(
        self, cards: list[Card], request: CardRequest, stream: CardStream
    ) -> RoomMicrophone | None:
        settings = self.settings.microphone
        if settings is None:
            return None
        card = find_card(cards, settings.card, inputs=settings.channel)
        if card != request.input:
            own = CardRequest(input=card, inputs=_unmixed(settings.channel, card))
            stream = self.hardware.open_card(own)
        return RoomMicrophone(settings, stream)


def _unmixed(inputs: int, card: Card) -> int:
    """Asked for one channel, a sound system may give the mean of all."""
    return min(max(inputs, 2), card.inputs)


def _require(wanted: Mapping[Modality, Need], sources: Mapping[Modality, Source]) -> None:
    for modality, need in wanted.items():
        lack = need.unmet_by(sources[modality].stream if modality in sources else None)
        if lack and not need.optional and modality is not Modality.BUTTON:
            raise WavefiveError(f"This test {lack}. `wavefive setup` lists what this rig can run.")
