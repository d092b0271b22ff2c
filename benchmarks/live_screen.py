"""CPU share and peak memory of a live screen through PortAudio and LSL.

`wavefive run` and every process that it starts are counted. The virtual patient and the sound
server, which stand in for hardware, are not. Targets: 15% of one core and 250 MB.
"""

import argparse
import json
import os
import signal
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.sound_server import WAVEFIVE, running, sound_server, virtual_patient

RIG_FILE = Path(__file__).parents[1] / "deploy" / "rigs" / "virtual-patient.toml"
_SETTLING_S = 2.0
_SLOW_TO_DECIDE = 'preset = "newborn-deaf"\nnoise.eeg_uv = 4.0\n'


def usage(root: psutil.Process) -> tuple[float, float]:
    """CPU seconds so far, and resident megabytes now, of a process and its children."""
    cpu_s = memory_mb = 0.0
    for process in (root, *root.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            cpu_s += sum(process.cpu_times()[:4])
            # One that has forked but not yet started its own program would count its parent again.
            if process is root or process.cmdline() != root.cmdline():
                memory_mb += process.memory_info().rss / 1e6
    return cpu_s, memory_mb


def measure(screen: subprocess.Popen[bytes], folder: Path, seconds: float) -> None:
    """Stops the screen after that long, and goes on watching while it makes its result."""
    root, peak_mb = psutil.Process(screen.pid), 0.0
    marks: list[tuple[float, float]] = []
    while screen.poll() is None and (
        not marks or marks[-1][0] - marks[0][0] < seconds + _SETTLING_S
    ):
        cpu_s, memory_mb = usage(root)
        peak_mb = max(peak_mb, memory_mb)
        if marks or any(folder.glob("simulated/recordings/*")):
            marks.append((time.monotonic(), cpu_s))
        time.sleep(0.2)
    if screen.poll() is not None:
        raise SystemExit("The screen ended early; ask for fewer --seconds.")
    first, last = next(each for each in marks if each[0] >= marks[0][0] + _SETTLING_S), marks[-1]
    share = (last[1] - first[1]) / (last[0] - first[0])
    print(f"CPU while screening: {share:.1%} of one core over {last[0] - first[0]:.0f} s")
    screen.send_signal(signal.SIGINT)
    ending_mb = 0.0
    while screen.poll() is None:
        with suppress(psutil.NoSuchProcess):
            ending_mb = max(ending_mb, usage(root)[1])
        time.sleep(0.02)
    print(f"CPU to start: {first[1]:.1f} s")
    print(f"Peak memory: {peak_mb:.0f} MB while screening, {ending_mb:.0f} MB making the result")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--rate", type=int, default=16_000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, sound_server() as server:
        (patient := Path(folder, "patient.toml")).write_text(_SLOW_TO_DECIDE)
        where = ["--rig", str(RIG_FILE), "--data-dir", folder]
        calibrate = [*WAVEFIVE, "calibrate", "virtual-patient", *where]
        subprocess.run(
            calibrate, env={**os.environ, **server.environment}, check=True, capture_output=True
        )
        run = [*WAVEFIVE, "run", "abr-screen", "--age", "2d", "--seed", str(options.seed), "--json"]
        with (
            virtual_patient(server, patient, "--rate", options.rate, "--seed", options.seed),
            running([*run, *where], server.environment, stdout=subprocess.PIPE) as screen,
        ):
            measure(screen, Path(folder), options.seconds)
            result = json.loads(screen.communicate(timeout=60)[0])
    print("Sweeps:", [each["sweeps"] for each in result["conditions"]], result["quality"])


if __name__ == "__main__":
    main()
