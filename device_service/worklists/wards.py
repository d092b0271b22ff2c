"""Whether a ward's name means intensive care."""

import re
from functools import lru_cache

from device_service.worklists.dates import words

INTENSIVE_CARE = (
    r"(?:(?:[npc]|nn|cv|neo)?icu|nicu[a-d]|nic|icn|itu|[nl]nu|scbu|scn|n?hdu|uci[np]?e?|ucein"
    r"|ucim|uciren|ucrn|uti[np]?|usin|soins intensifs|reanimation|cunero patologico|prematuros"
    r"|intensive(?: care| therapy)?|high dependency"
    r"|(?:special|critical|intermediate) care|intermediate nursery"
    r"|(?:cuidados?|terapia) (?:intensiv|intermedi|critic|especial)\w*|intensivos"
    r"|neonatolog\w+|neonatos|neonat(?:al)?(?: (?:unit|ward|icu)|$|(?= (?:\d|[a-d]\b)))"
    r"|neonatales"
    r"|level (?:[234]|ii|iii|iv) nursery|nursery level (?:[234]|ii|iii|iv))"
)
"""A pattern over `words`. Special care counts: screening programmes treat its babies alike."""

_NAMED = re.compile(rf"\b{INTENSIVE_CARE}\b")
_DENIED = re.compile(rf"\b(?:non|not|no|sin|fuera)(?: (?:in|en|de|la|a))* ?(?:{INTENSIVE_CARE} ?)+")
_NOT_A_COT = re.compile(
    r"\b(?:well|healthy|sanos?|outpatients?|clinic|consultas?|screening|cribado|tamiz\w*)\b"
)


@lru_cache(maxsize=1024)
def names_intensive_care(ward: str) -> bool:
    named = _NAMED.findall(text := _DENIED.sub(" ", words(ward[:200])))
    if _NOT_A_COT.search(text):
        named = [each for each in named if not each.startswith("neonat")]
    return bool(named)
