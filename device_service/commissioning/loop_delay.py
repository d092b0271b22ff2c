"""Measures a sound card's loop delay, through a cable from an output to an input."""

from contextlib import closing

import numpy as np
from pydantic import Field

from device_service.commissioning.signals import SLICE_FRAMES, check_stop
from device_service.engine.controls import Controls
from device_service.rig.card_inputs import drain
from device_service.rig.clocks import SyncClock
from device_service.rig.devices import CardRequest, Hardware, find_card
from device_service.rig.ports import Capture
from device_service.rig.settings import Name, Socket
from device_service.rig.sync import SyncCode
from protocols.plan import Settings
from protocols.terms import AUDIO_RATE_HZ, WavefiveError

REPEATS_WITHIN_MS = 0.05
_OPENINGS = 4
_SLICES = 12
_AMPLITUDE = 0.003
"""-50 dBFS, which is harmless should an earphone still be on that output."""


class LoopCable(Settings):
    card: Name
    output: Socket
    input: Socket
    latency_s: float = Field(default=0.15, ge=0.05, le=0.4)
    """As in the rig file, since the delay depends on it."""


def measure_loop_delay_ms(hardware: Hardware, cable: LoopCable, controls: Controls) -> float:
    """The card is opened several times, since many give another delay each time."""
    card = find_card(hardware.cards(), cable.card, outputs=cable.output, inputs=cable.input)
    outputs, inputs = min(max(cable.output, 2), card.outputs), min(max(cable.input, 2), card.inputs)
    request = CardRequest(card, outputs, None, card, inputs, cable.latency_s)
    delays_ms = [
        _measure_once(hardware, request, cable, seed, controls) for seed in range(_OPENINGS)
    ]
    if np.ptp(delays_ms) > REPEATS_WITHIN_MS:
        raise WavefiveError(
            f"The loop delay ran from {min(delays_ms):.2f} to {max(delays_ms):.2f} ms, so it is "
            "unreliable; wire a spare output to a spare input as a sync wire instead."
        )
    return round(float(np.mean(delays_ms)), 3)


def _measure_once(
    hardware: Hardware, request: CardRequest, cable: LoopCable, seed: int, controls: Controls
) -> float:
    code = SyncCode(AUDIO_RATE_HZ, seed, _AMPLITUDE)
    clock = SyncClock(code)
    with closing(hardware.open_card(request)) as stream:
        tap = stream.tap()
        for first in range(0, _SLICES * SLICE_FRAMES, SLICE_FRAMES):
            check_stop(controls)
            frames = np.zeros((SLICE_FRAMES, request.outputs), np.float32)
            frames[:, cable.output - 1] = code.render(first, SLICE_FRAMES)
            stream.write(frames)
            recorded = drain(tap, [cable.input - 1])
            clock.feed(Capture(recorded, recorded[:, 0].astype(np.float64)))
    if not clock.settled_frame:
        raise WavefiveError(
            f"Nothing came back; join output {cable.output} to input {cable.input} with a cable."
        )
    frame = clock.settled_frame - 1
    return float(clock.locate(np.array([frame]))[0] - frame) * 1000 / AUDIO_RATE_HZ
