"""Finds the encoding of a list of names, where a wrong guess would misspell them."""

import re
from collections import Counter

from device_service.files import unicode_encoding
from protocols.terms import WavefiveError

_CODE_PAGES = {"cp1252": "Windows Western", "mac_roman": "Mac Roman", "cp850": "DOS Western"}
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_USUAL_LETTERS = frozenset("áàâãäåæçéèêëíîïñóôõöøúüßšžœ")
_PUNCTUATION = re.compile(r"^[\xa0“\u2018«¿¡]+|[\xa0”»°ºª…]+$|\xa0|(?<=^[ODLdl])’|^[–—€]$|’s$")
_ACCENT_IN_UTF_8 = re.compile(rb"[a-zA-Z]\xc3[\x80-\xbf]")
_MOST_WORDS_JUDGED = 2000


def decode_list(data: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and a warning if its encoding had to be worked out."""
    named = unicode_encoding(data) or encoding
    try:
        return data.decode(named or "utf-8"), None
    except LookupError:
        raise WavefiveError(
            f"{encoding!r} is not an encoding; name one such as utf-8, cp1252 or cp1251."
        ) from None
    except ValueError as error:
        if not named and _ACCENT_IN_UTF_8.search(data):
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise WavefiveError(
                f"Line {line} is not UTF-8, though other parts of the list are; retype that line, "
                "or name the encoding (--encoding)."
            ) from None
        if named:
            raise WavefiveError(
                f"The list is not valid {named} text, or is cut off; save it again as CSV UTF-8."
            ) from None
    return _decode_legacy(data)


def _decode_legacy(data: bytes) -> tuple[str, str]:
    accented = (word for word in _WORD.findall(data[:2_000_000]) if not word.isascii())
    words = list(dict.fromkeys(accented))[:_MOST_WORDS_JUDGED] or [b""]
    scores = Counter(
        {
            page: sum(_is_likely(word.decode(page, errors="replace")) for word in words)
            for page in _CODE_PAGES
        }
    )
    page, score = scores.most_common(1)[0]  # A tie goes to the first and commonest.
    example = words[0].decode(page, errors="replace")
    if score < 0.9 * len(words):
        doubted = (word.decode("cp1252", errors="replace") for word in words)
        example = next((word for word in doubted if not _is_likely(word)), example)
        raise WavefiveError(
            f"The list is not in UTF-8 and its encoding is unclear: a word reads {example[:40]!r}. "
            "Save it as CSV UTF-8 or xlsx, or name its encoding (--encoding cp1251, for example)."
        )
    return data.decode(page, errors="replace"), (
        f"The list is not in UTF-8 and was read as {_CODE_PAGES[page]}. Check that {example!r} is "
        "spelled rightly; if not, name its encoding or save it as CSV UTF-8."
    )


def _is_likely(word: str) -> bool:
    """Whether a Western European name could be spelled so."""
    for part in _PUNCTUATION.split(word):
        others = [letter for letter in part if not letter.isascii()]
        if not others:
            continue
        rest = re.sub("^Ma?c", "", part[0] + part[1:].replace("ß", ""))[1:]
        if (
            not all(letter.lower() in _USUAL_LETTERS for letter in others)
            or len(others) > len(part) / 2 + 0.5
            or not (rest == rest.lower() or part.isupper())
        ):
            return False
    return True
