"""ADT messages about fictitious babies."""

from itertools import count

import hl7

_IDS = count(1)


def segment(name, fields):
    return "|".join([name, *(str(fields.get(place, "")) for place in range(1, max(fields) + 1))])


def adt(event, number="71", ward="Maple", day="20260326", prior=None, more=(), **changed):
    """`pid_7="..."` replaces a field. The baby was born the day before the usual message."""
    parts = {
        "msh": {2: "^~\\&", 3: "HIS", 4: "GENERAL", 5: "Wavefive", 7: f"{day}1200"},
        "pid": {3: f"{number}^^^GENERAL^MR", 5: "Example^Baby Girl", 7: "202603250325", 8: "F"},
        "pv1": {2: "I", 3: f"{ward}^4^B" if ward else ""},
    }
    parts["msh"] |= {9: f"ADT^{event}", 10: f"ID{next(_IDS)}", 11: "P", 12: "2.5.1"}
    for key, value in changed.items():
        name, place = key.split("_")
        parts[name][int(place)] = value
    header = {place - 1: value for place, value in parts["msh"].items()}
    lines = [segment("MSH", header), f"EVN||{day}1200", segment("PID", parts["pid"]), *more]
    lines += [f"MRG|{prior}^^^GENERAL^MR"] if prior else []
    return "\r".join([*lines, segment("PV1", parts["pv1"])])


def answer(reply):
    """The acknowledgement's code, and its error's number, as another library reads them."""
    parsed = hl7.parse(reply.strip(b"\x0b\x1c\r").decode("latin-1"))
    return f"{parsed['MSA.1']} {parsed['ERR.3.1.1']}" if len(parsed) > 2 else parsed["MSA.1"]
