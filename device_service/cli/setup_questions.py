"""The questions that `wavefive setup` asks."""

from typing import Any

from device_service.cli.rig_shared import ask, choose, decimal, validated
from device_service.cli.shared import note
from device_service.commissioning.capabilities import list_devices
from device_service.commissioning.loop_delay import LoopCable, measure_loop_delay_ms
from device_service.engine.controls import Controls
from device_service.rig.amplifier import Montage, is_impedance
from device_service.rig.devices import Card, Hardware, StreamDescription
from device_service.rig.settings import AmplifierSettings
from device_service.units import microvolts_in
from protocols.terms import WavefiveError

_NONE = "none"
_PREAMPLIFIER = "a preamplifier on the sound card"


def interview(hardware: Hardware, peer: str | None) -> dict[str, Any]:
    """The values of a rig file."""
    devices = list_devices(hardware, peer)
    players = {card.identity: card for card in devices.cards if card.outputs}
    if not players:
        raise WavefiveError(" ".join(devices.problems) or "No sound card was found; plug one in.")
    card = players[choose("Sound card", list(players), "1")]
    values: dict[str, Any] = {"sound": (sound := _sound(card))}
    streams = {stream.name: stream for stream in devices.streams}
    source = choose("EEG comes from", [*streams, *[_PREAMPLIFIER] * bool(card.inputs), _NONE], "1")
    if source in streams:
        values["amplifier"] = _amplifier(streams[source], peer)
        values["virtual"] = streams[source].simulated
    elif source == _PREAMPLIFIER:
        values["preamplifier"] = _preamplifier(hardware, card)
    if (values.get("amplifier") or values.get("preamplifier") or {}).get("sync"):
        sound["sync"] = _socket("Output of the sync wire", card.outputs, "3")
    recorders = {each.identity: each for each in devices.cards if each.inputs}
    if recorders and (name := choose("Room microphone on", [*recorders, _NONE], _NONE)) != _NONE:
        values["microphone"] = {
            "card": name,
            "channel": _socket("Its input", recorders[name].inputs, "1"),
            "full_scale_db_spl": ask("The level that it reads as full scale, in dB SPL", decimal),
        }
    values["mains_hz"] = int(choose("Mains frequency in Hz", ["50", "60"], "50"))
    return values


def _socket(question: str, count: int, default: str) -> int | None:
    def parse(answer: str) -> int | None:
        if answer.casefold() == _NONE:
            return None
        if not (answer.isdecimal() and 1 <= int(answer) <= count):
            raise ValueError(f"Give a number from 1 to {count}, or {_NONE}.")
        return int(answer)

    return ask(question, parse, default)


def _sound(card: Card) -> dict[str, Any]:
    return {
        "card": card.identity,
        "bits": int(choose("Its resolution in bits", ["16", "24", "32"], "24")),
        "left": _socket("Output of the left earphone (blue)", card.outputs, "1"),
        "right": _socket("Output of the right earphone (red)", card.outputs, "2"),
        "earphones": choose("Kind of earphones", ["insert", "supra-aural"], "insert"),
        "loudspeaker": _socket("Output of the loudspeaker", card.outputs, _NONE),
    }


def _amplifier(stream: StreamDescription, peer: str | None) -> dict[str, Any]:
    signals = [each for each in stream.channels if not is_impedance(each)]
    labels = [each.label for each in signals]
    sync = choose("Channel of the sync wire", [*labels, _NONE], _NONE)
    values: dict[str, Any] = {
        "stream": stream.name,
        "peer": peer,
        "sync": None if sync == _NONE else sync,
    }
    if microvolts_in(signals[0].unit) is None:
        values["unit"] = choose("The stream states no voltage unit. It is", ["uV", "mV", "V", "nV"])

    def parse(answer: str) -> list[str]:
        channels = [each.strip() for each in answer.split(",")]
        Montage(validated(AmplifierSettings, **values, channels=channels), stream)
        return channels

    return {
        **values,
        "channels": ask("EEG channels, as Cz or Cz-M1, with commas", parse, labels[0]),
    }


def _preamplifier(hardware: Hardware, card: Card) -> dict[str, Any]:
    name = ask("Its electrodes", str, "Cz-M1")
    source = _socket("Its input", card.inputs, "1")
    values: dict[str, Any] = {
        "channels": {name: source},
        "gain": ask("Its gain", decimal),
        "full_scale_volts": ask("The input's peak voltage at full scale", decimal),
        "sync": _socket("Input of the sync wire", card.inputs, _NONE),
    }
    if values["sync"] is None:
        note("Without a sync wire, the loop delay has to be measured.")
        ask(f"Join output 1 to input {source} with a cable, then press Enter", str)
        cable = validated(LoopCable, card=card.identity, output=1, input=source)
        values["loop_delay_ms"] = measure_loop_delay_ms(hardware, cable, Controls())
    return values
