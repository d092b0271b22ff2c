"""Records some seconds with only the sync signal playing, and judges what came back."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from device_service.commissioning import signals
from device_service.commissioning.checks import Check, verdict
from device_service.engine.controls import Controls
from device_service.engine.player import Player
from device_service.rig.electrodes import (
    ANY_PROTOCOL,
    LEAST_PLAUSIBLE_UV,
    measure_signal,
)
from device_service.rig.limiter import Limiter
from device_service.rig.ports import Capture, Input, Rig, RigFault
from device_service.rig.sound_card import SoundCard
from device_service.rig.sync import SyncCode
from protocols.evidence import Stream
from protocols.plan import Restlessness
from protocols.terms import AUDIO_RATE_HZ, Cause, FloatArray, Modality, Timing

SECONDS = 10
_MOST_ON_A_TEST_LOAD_UV = 300.0
_HIGHEST_JITTER_MS = {Timing.HARDWARE: 0.025, Timing.SOFTWARE: 5.0}
"""Half the 0.05 ms that brainstem tests need; and a twentieth of the quickest cortical wave."""
_HIGHEST_CROSSTALK_UV = 1.0
_CLEAR_OF_NOISE = 6.0
_NO_SYNC = (
    "The sync signal does not reach the amplifier. Check that the sync wire is plugged in at both "
    "ends, on the channels that the rig file names."
)


@dataclass(frozen=True, eq=False)
class _Recorded:
    feed: Input
    samples: FloatArray
    stamps_s: FloatArray | None
    playing: list[tuple[int, float]]
    lost_sync: bool


def check_quiet_run(rig: Rig, limit: Restlessness | None, controls: Controls) -> list[Check]:
    player = Player(rig, Limiter(rig.calibration, None))
    eeg = rig.inputs.get(Modality.EEG)
    captures: list[Capture] = []
    playing, lost_sync = [], False
    for _ in range(SECONDS * AUDIO_RATE_HZ // signals.SLICE_FRAMES):
        signals.check_stop(controls)
        player.play({}, signals.SLICE_FRAMES)
        if isinstance(rig.output, SoundCard):
            playing.append(rig.output.playing())
        if eeg:
            captures.append(eeg.source.read())
            lost_sync = lost_sync or not _feed(eeg, captures[-1])
    checks = [_underruns(len(rig.output.take_lost_spans())), *_room(rig)]
    if eeg:
        stamps = [each.timestamps_s for each in captures if each.timestamps_s is not None]
        samples = np.concatenate([each.samples for each in captures], dtype=np.float64)
        recorded = _Recorded(
            eeg, samples, np.concatenate(stamps) if stamps else None, playing, lost_sync
        )
        checks += [
            _sync(rig, recorded),
            *_signal(eeg.source.stream, samples, limit or ANY_PROTOCOL),
        ]
        if isinstance(rig.sync, SyncCode):
            checks.append(_crosstalk(rig.sync, recorded))
    return checks


def _feed(eeg: Input, capture: Capture) -> bool:
    try:
        eeg.clock.feed(capture)
    except RigFault as fault:
        if fault.ending.cause is not Cause.SYNC_LOST:
            raise
        return False
    return True


def _underruns(count: int) -> Check:
    trouble = (
        f"The sound broke up {count} times in {SECONDS} s. Close other programs, or raise "
        "latency_s in the rig file."
    )
    return verdict("underruns", trouble if count else None, f"None in {SECONDS} s.")


def _room(rig: Rig) -> list[Check]:
    if rig.microphone is None:
        return []
    try:
        level_dba, limit_dba = rig.microphone.level_dba(), rig.microphone.limit_dba
    except RigFault as fault:
        return [verdict("room", str(fault), "")]
    if level_dba is None:
        return [verdict("room", "The microphone gave no level. Check its cable.", "")]
    found = f"The room is at {level_dba:.0f} dBA, and tests pause above {limit_dba:g}."
    return [
        verdict("room", f"{found} Find a quieter place." if level_dba > limit_dba else None, found)
    ]


def _sync(rig: Rig, recorded: _Recorded) -> Check:
    clock, stream = recorded.feed.clock, recorded.feed.source.stream
    if recorded.lost_sync or not clock.settled_frame:
        unusable = (
            "The stream's timestamps do not follow this computer's clock. Restart its program."
        )
        return verdict("sync", _NO_SYNC if rig.sync else unusable, "")
    quality: Mapping[str, float] = clock.quality()
    if not quality:
        return verdict("sync", None, "One clock; the rig file's loop delay is taken as given.")
    jitter_ms = quality["sync_jitter_ms"]
    found = f"Jitter {jitter_ms:.3f} ms, drift {quality['clock_drift_ppm']:+.0f} ppm"
    if rig.sync and (delay_ms := _delay_ms(recorded)) is not None:
        found += f", delay {delay_ms:.1f} ms"
    trouble = None
    if quality["sync_breaks"]:
        trouble = (
            f"{found}, and {quality['sync_breaks']:g} breaks: samples or pulses go missing. Check "
            "the amplifier's link and the sync wire."
        )
    elif jitter_ms > max(_HIGHEST_JITTER_MS[stream.timing], 100 / stream.rate_hz):
        remedy = "Shield the sync wire, or divide it down less." if rig.sync else "Fit a sync wire."
        trouble = f"{found}: the jitter is too large. {remedy}"
    return verdict("sync", trouble, f"{found}.")


def _delay_ms(recorded: _Recorded) -> float | None:
    """From a frame to its sample: by their numbers on one card, or else by their timestamps."""
    clock, rate_hz = recorded.feed.clock, recorded.feed.source.stream.rate_hz
    last = clock.settled_frame - 1
    frames, left_s = np.array(recorded.playing or [(last, last / AUDIO_RATE_HZ)]).T
    samples = clock.locate(frames.astype(np.int64))
    if recorded.stamps_s is None:
        delays_s = samples / rate_hz - frames / AUDIO_RATE_HZ
    else:
        delays_s = np.interp(samples, np.arange(len(recorded.stamps_s)), recorded.stamps_s) - left_s
    known_s = delays_s[np.isfinite(delays_s)]
    return 1000 * float(np.median(known_s)) if len(known_s) else None


def _signal(stream: Stream, samples: FloatArray, limit: Restlessness) -> list[Check]:
    sizes = {}
    for name, column in zip(stream.names, samples.T, strict=True):
        if (size := measure_signal(column, stream.rate_hz, limit.band_hz)) is None:
            flat = f"{name} is a flat line. Check its lead, and that the amplifier is on."
            return [verdict("amplifier_noise", flat, "")]
        sizes[name] = size
    for name, size in sizes.items():
        if not LEAST_PLAUSIBLE_UV < size.broadband_uv < _MOST_ON_A_TEST_LOAD_UV:
            wrong = (
                f"{name} measures {size.broadband_uv:.2g} uV, which cannot be right, so its unit "
                "or gain is wrong. Correct the rig file, and check that the leads are on the "
                "test load."
            )
            return [verdict("unit", wrong, "")]
    noise_uv = max(size.in_band_uv for size in sizes.values())
    mains_uv = max(size.mains_uv for size in sizes.values())
    has_hum = any(size.has_hum for size in sizes.values())
    noise = f"{noise_uv:.2f} uV from {limit.band_hz[0]:g} to {limit.band_hz[1]:g} Hz"
    noisy = f"The amplifier is noisy: {noise}. Check the leads and the test load, and its battery."
    hum = f"Mains hum of {mains_uv:.0f} uV. Check the ground lead, and move away from power cables."
    return [
        verdict("unit", None, "The signal's size is plausible."),
        verdict("amplifier_noise", noisy if noise_uv > limit.limit_uv / 2 else None, f"{noise}."),
        verdict("mains", hum if has_hum else None, f"{mains_uv:.1f} uV."),
    ]


def _crosstalk(code: SyncCode, recorded: _Recorded) -> Check:
    """The EEG averaged on the sync pulses, each turned by its sign."""
    numbers = np.arange(SECONDS * AUDIO_RATE_HZ // code.slot_frames)
    centres = recorded.feed.clock.locate(code.frames(numbers))
    reach = round(3 * code.width_s * code.rate_hz)
    usable = (centres > reach) & (centres < len(recorded.samples) - reach - 1)
    if usable.sum() < len(numbers) / 4:
        return Check.not_made("crosstalk", "Mend the sync first.")
    offsets = np.arange(-reach, reach + 1)
    sweeps = recorded.samples[np.rint(centres[usable]).astype(np.int64)[:, None] + offsets]
    sweeps = (sweeps - sweeps.mean(axis=1, keepdims=True)) * code.signs(numbers[usable])[
        :, None, None
    ]
    leak_uv, error_uv = np.abs(sweeps.mean(axis=0)), sweeps.std(axis=0) / np.sqrt(len(sweeps))
    clear_uv = float(leak_uv[leak_uv > _CLEAR_OF_NOISE * error_uv].max(initial=0.0))
    trouble = (
        f"Trigger crosstalk: {clear_uv:.1f} uV of the sync signal leaks into the EEG. Lower "
        "sync_amplitude, and keep the sync wire away from the electrode leads."
    )
    fine = (
        "No leak from the sync wire stands out from the noise."
        if not clear_uv
        else f"{clear_uv:.2f} uV."
    )
    return verdict("crosstalk", trouble if clear_uv > _HIGHEST_CROSSTALK_UV else None, fine)
