"""Turns whatever a library does with a broken file into one line."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from protocols.terms import WavefiveError

logging.getLogger("pyxdf").addHandler(logging.NullHandler())


@contextmanager
def refusing_damage(name: str, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except WavefiveError:
        raise
    except (
        Exception
    ) as error:  # Parsers raise every kind of error on bytes that they do not expect.
        if isinstance(error, OSError) and error.strerror:
            raise WavefiveError(
                f"Cannot read {error.filename or name}: {error.strerror}. Check the path and its "
                "permissions."
            ) from error
        detail = "".join(filter(str.isprintable, str(error)[:120])) or type(error).__name__
        raise WavefiveError(
            f"{name} is damaged, cut off or not {kind} ({detail}). Copy or export it again."
        ) from error
