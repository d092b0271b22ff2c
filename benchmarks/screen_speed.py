"""How fast `analyze` screens one 16 kHz channel of a BDF file, and how that grows with length.

python -m benchmarks.screen_speed [--seconds N] [--seed N]
"""

import argparse
import tempfile
import time
from pathlib import Path

import edfio
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import other_rigs
from benchmarks.screen_ears import SCREEN, screen_parameters
from device_service.recordings.event_codes import parse_event
from device_service.recordings.options import ReadOptions
from device_service.recordings.reading import read_recording
from protocols.abr.learned import FEATURES, shipped_model
from protocols.abr.screen_files import analyze
from protocols.abr.screen_settings import Options
from protocols.plan import Context

_EVENTS = tuple(
    parse_event(f"{code}:ear=right,stimulus=click,level=35,polarity={sign}")
    for code, sign in ((1, "+"), (2, "-"))
)


def _write(path: Path, seconds: int, seed: int) -> None:
    take = other_rigs.quiet_take(seed, seconds)
    codes = np.zeros(len(take.uv))
    for late in range(8):
        codes[take.onsets + late] = np.where(take.polarities > 0, 1, 2)
    whole = (-(2**23), 2**23 - 1)
    signals = [
        edfio.BdfSignal(take.uv, take.rate_hz, label="Cz", physical_dimension="uV"),
        edfio.BdfSignal(codes, take.rate_hz, label="Status", physical_range=whole),
    ]
    edfio.Bdf(signals).write(path)


def analysis_cpu_s(seconds: int, seed: int) -> float:
    """Reads and screens a deaf ear, with a rule that cannot stop before the file's end."""
    endless = screen_parameters().model_copy(
        update={"refer_noise_nv": 1e-6, "longest_usable_s": 1e9}
    )
    options = SCREEN.options()
    assert isinstance(options, Options)
    with tempfile.TemporaryDirectory() as folder:
        _write(path := Path(folder, "deaf.bdf"), seconds, seed)
        started = time.process_time()
        recordings = read_recording(path, ReadOptions(events=_EVENTS))
        findings = analyze(endless, options, Context(age_days=2), recordings)
        cpu_s = time.process_time() - started
    if (findings.conditions[0].measures["usable_s"] or 0) < 0.9 * seconds:
        raise RuntimeError("the analysis stopped early, so its speed would flatter")
    return cpu_s


def inference_ms(rows: int) -> float:
    model, features = shipped_model(), np.random.default_rng(0).standard_normal((rows, FEATURES))
    started = time.process_time()
    for _ in range(100):
        model(features)
    return 10 * (time.process_time() - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=120)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    lengths_s = (arguments.seconds, 10 * arguments.seconds)
    with threadpool_limits(1):
        analysis_cpu_s(5, arguments.seed)  # Start-up.
        short_s, long_s = (analysis_cpu_s(each, arguments.seed) for each in lengths_s)
    for length_s, cpu_s in zip(lengths_s, (short_s, long_s), strict=True):
        print(f"{length_s} s of recording: {cpu_s:.2f} s of CPU, {length_s / cpu_s:.0f}x real time")
    print(f"Ten times the length takes {long_s / short_s:.1f} times as long")
    print(f"One inference: {inference_ms(1):.3f} ms; with its null: {inference_ms(1000):.2f} ms")


if __name__ == "__main__":
    main()
