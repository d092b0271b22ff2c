"""Runs heavy work in a process of low priority, so that a running test never waits on it."""

import os
import pickle
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar, cast

from device_service.records.store import Records
from protocols.terms import WavefiveError

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

LONGEST_S = 1800
_AT_ONCE = threading.BoundedSemaphore(2)
_MAIN = """
import os, pickle, sys
os.nice(10)
sys.path[:] = pickle.load(sys.stdin.buffer)
from device_service.reports.apart import serve
serve()
"""


def run_apart(
    work: Callable[Concatenate[Records, Arguments], Answer],
    records: Records,
    /,
    *arguments: Arguments.args,
    **keywords: Arguments.kwargs,
) -> Answer:
    """Call `work` on the other process's own connection to these records."""
    job = pickle.dumps((work, records.folder, records.simulated, arguments, keywords))
    with _AT_ONCE:
        try:
            child = subprocess.run(
                [sys.executable, "-P", "-c", _MAIN],
                input=pickle.dumps(sys.path) + job,
                stdout=subprocess.PIPE,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "RAYON_NUM_THREADS": "1"},
                timeout=LONGEST_S,
                check=True,
            )
        except subprocess.SubprocessError:
            raise WavefiveError(
                "That could not be finished; try again, and if it fails see the service's log."
            ) from None
    answer = pickle.loads(child.stdout)
    if isinstance(answer, WavefiveError):
        raise answer
    return cast(Answer, answer)


def serve() -> None:
    output, sys.stdout = sys.stdout.buffer, sys.stderr
    work, folder, simulated, arguments, keywords = pickle.load(sys.stdin.buffer)
    try:
        with Records(folder, simulated=simulated) as records:
            answer = work(records, *arguments, **keywords)
    except WavefiveError as refusal:
        answer = refusal
    except OSError as error:
        answer = WavefiveError(f"A file could not be written: {error.strerror}. Check the disk.")
    except Exception as error:  # This goes to the service's log, and its message may hold a name.
        sys.exit("".join(traceback.format_tb(error.__traceback__)) + type(error).__name__)
    pickle.dump(answer, output)
    output.flush()
