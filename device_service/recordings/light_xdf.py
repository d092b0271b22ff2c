"""An fNIRS stream in an XDF file."""

from collections.abc import Sequence
from pathlib import Path

from device_service.light_layout import find_layout, read_channel_map
from device_service.recordings.light_recording import LightFile, light_recording
from device_service.recordings.options import Contents, ReadOptions
from device_service.recordings.timestamps import fit_clock
from device_service.recordings.xdf import XdfStream, load_streams, stream_markers, text_of
from protocols.terms import WavefiveError

MAP_BESIDE = "montage.json"


def read_light_xdf(path: Path, options: ReadOptions) -> Contents:
    return Contents((light_recording(open_light_xdf(path, options), options),))


def open_light_xdf(path: Path, options: ReadOptions) -> LightFile:
    streams, warnings = load_streams(path, options)
    light = _light_stream(path.name, streams, options.stream)
    info, samples = light["info"], light["time_series"]
    name, description = text_of(info, "name"), (info.get("desc") or [None])[0] or {}
    channel_map = read_channel_map(options.channel_map) if options.channel_map else None
    layout = find_layout(name, samples.shape[1], description, channel_map)
    if not layout and not channel_map and (beside := path.with_name(MAP_BESIDE)).is_file():
        layout = find_layout(name, samples.shape[1], description, read_channel_map(beside))
        warnings += (f"The stream {name!r} was read with the {MAP_BESIDE} beside {path.name}.",)
    if not layout:
        raise WavefiveError(
            f"The stream {name!r} of {path.name} does not say what its columns are; give them "
            "with --channel-map FILE."
        )
    clock = fit_clock(path.name, light["time_stamps"])
    nominal_hz = float(text_of(info, "nominal_srate"))
    if abs(clock.rate_hz - nominal_hz) > 0.01 * clock.rate_hz:
        warnings += (
            f"{name!r} states {nominal_hz:.3g} Hz, but its timestamps give {clock.rate_hz:.3g} Hz, "
            "which was used.",
        )
    markers = stream_markers(
        [each for each in streams if not _is_light(each) and each is not light], clock
    )
    return LightFile(path.name, layout.channels, layout.convert(samples), clock, markers, warnings)


def _is_light(stream: XdfStream) -> bool:
    return "NIRS" in text_of(stream["info"], "type").upper()


def _light_stream(name: str, streams: Sequence[XdfStream], wanted: str | None) -> XdfStream:
    signals = [
        (text_of(each["info"], "name"), each)
        for each in streams
        if len(each["time_stamps"]) > 2 and text_of(each["info"], "channel_format") != "string"
    ]
    if wanted:
        found = [each for title, each in signals if title.casefold() == wanted.casefold()]
    else:
        light = [(title, each) for title, each in signals if _is_light(each)]
        # Cortivision sends statistics beside the light, under the same type.
        raw = [each for title, each in light if title.upper().endswith("_RAW")]
        found = raw or [each for _, each in light]
    if len(found) != 1:
        what = f"named {wanted!r}" if wanted else "of type NIRS"
        names = ", ".join(repr(title) for title, _ in signals)
        remedy = f"give --stream one of: {names}" if names else "record it again"
        raise WavefiveError(f"{name} has {len(found) or 'no'} streams {what}; {remedy}.")
    return found[0]
