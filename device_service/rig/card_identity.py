"""What a sound card is, whatever its number today, and how its mixer is set."""

import os
import re
import shutil
import subprocess
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from device_service.rig.devices import Card
from protocols.terms import WavefiveError

SYSTEM_CARDS = Path("/sys/class/sound")

_DIRECT = re.compile(r"(?P<title>.*) \((?:plug)?hw:(?P<card>\d+),(?P<device>\d+)\)")
_ALIAS = re.compile(
    "default|sysdefault|pulse|pipewire|jack|oss|dmix|dsnoop|front|rear|side|center_lfe|"
    r"surround\d+|iec958|spdif|hdmi|modem|phoneline|lavrate|samplerate|speex(rate)?|upmix|vdownmix|"
    r"a52|/dev/dsp\d*"
)
"""These lead to whichever card is there, so they could fall back to another."""
_ALSA_CONTROL = re.compile(
    r"^numid=\d+,iface=MIXER,name=(.*)\n\s*; type=\w+,access=rw.*\n(?:\s*;.*\n)*\s*: values=(.*)",
    re.MULTILINE,
)


def identify(devices: Iterable[Mapping[str, Any]], system: Path = SYSTEM_CARDS) -> list[Card]:
    """PortAudio's devices as cards."""
    return [
        Card(
            identity=_identity(device["name"], system),
            name=device["name"],
            outputs=device["max_output_channels"],
            inputs=device["max_input_channels"],
        )
        for device in devices
        if not _ALIAS.fullmatch(device["name"])
    ]


def _identity(name: str, system: Path) -> str:
    direct = _DIRECT.fullmatch(name)
    if direct is None:
        return name
    usb = (system / f"card{direct['card']}" / "device").resolve().parent
    marks = [
        (usb / mark).read_text(errors="replace").strip()
        for mark in ("idVendor", "idProduct", "serial")
        if (usb / mark).is_file()
    ]
    return f"{direct['title']} [{':'.join([*marks, direct['device']])}]"


def read_mixer(card: Card) -> dict[str, str]:
    if direct := _DIRECT.fullmatch(card.name):
        return alsa_controls(_output_of("amixer", "-c", direct["card"], "contents"))
    # A name from an ALSA configuration does not say where it leads, so every mixer counts.
    settings = {}
    for path in sorted(SYSTEM_CARDS.glob("card[0-9]*")):
        title = (path / "id").read_text().strip()
        controls = alsa_controls(_output_of("amixer", "-c", path.name[4:], "contents"))
        settings.update({f"{title} {name}": value for name, value in controls.items()})
    if shutil.which("pactl"):
        settings.update(sink_volumes(_output_of("pactl", "list", "sinks", may_fail=True)))
    return settings


def alsa_controls(contents: str) -> dict[str, str]:
    """The controls that can be set, from `amixer contents`. Meters and sensors are left out."""
    return {name.replace("'", ""): values for name, values in _ALSA_CONTROL.findall(contents)}


def sink_volumes(listing: str) -> dict[str, str]:
    """From `pactl list sinks`."""
    settings, sink = {}, ""
    for key, value in re.findall(r"^\t(Name|Mute|Volume): (.*)", listing, re.MULTILINE):
        if key == "Name":
            sink = value
        else:
            settings[f"{sink} {key}"] = ",".join(re.findall(r"\S+ dB", value)) or value
    return settings


def mixer_change(before: Mapping[str, str], now: Mapping[str, str]) -> str | None:
    """The first difference, in words."""
    for name in sorted({*before, *now}):
        if before.get(name) != now.get(name):
            return f"{name} was {before.get(name, 'absent')} and is {now.get(name, 'absent')}"
    return None


def _output_of(*command: str, may_fail: bool = False) -> str:
    try:
        return subprocess.run(
            command,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=5,
            check=not may_fail,
            env={**os.environ, "LC_ALL": "C"},
        ).stdout
    except FileNotFoundError:
        raise WavefiveError(
            "The volume cannot be read without amixer; install alsa-utils."
        ) from None
    except subprocess.SubprocessError:
        raise WavefiveError(
            f"The volume cannot be read, since {command[0]} failed; check the sound card's cable."
        ) from None
