"""Trains the learned ABR detector on simulated data, and writes it with its checksum.

python -m benchmarks.screen_training [--out FILE] [--examples N] [--babies N] [--seed N]
"""

import argparse
import hashlib
import warnings
from itertools import islice
from pathlib import Path

import numpy as np
from scipy import fft
from skl2onnx import to_onnx
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from benchmarks.screen_ears import sitting
from device_service.simulator.cohorts import newborn
from protocols.abr.detector import AbrDetector
from protocols.abr.learned import FEATURES, SHIPPED_MODEL, features
from protocols.abr.reading import Criteria
from protocols.abr.screen_settings import Stimulus
from protocols.terms import FloatArray, Modality

_FEATURE_RATE_HZ = 4000
_RECORDED_S = 12
_SHIFT_MS = 1.3
_INVERTED_SHARE = 0.1
_Z_RANGE = (2.0, 6.0)


def virtual_responses(babies: int, seed: int) -> FloatArray:
    """Features of virtual babies' ears, recorded with little noise."""
    rows = []
    for number in range(seed, seed + babies):
        patient = newborn(number).changed(noise={"eeg_uv": 0.3})
        sat = sitting(patient, number, list(Stimulus)[number % 2])
        stream, criteria = sat.context.streams[Modality.EEG], Criteria(keep_averaging=True)
        detector = AbrDetector(stream, sat.context, criteria, live=True)
        for chunk in islice(sat.seconds, _RECORDED_S):
            detector.feed(chunk)
        all_parts = [detector.parts(each.event) for each in sat.conditions]
        rows += [features(parts).sum(axis=0) for parts in all_parts if parts]
    return np.array(rows)


def wavelets(count: int, rng: np.random.Generator) -> FloatArray:
    """Shapes that no virtual baby has, so that the model does not learn the simulator alone."""
    ms = (np.arange(FEATURES) - FEATURES / 2) * 1000 / _FEATURE_RATE_HZ
    hz, length_ms, phase = rng.uniform((150, 0.7, -0.3), (600, 2.2, 1.3), (count, 3)).T[:, :, None]
    shapes: FloatArray = np.exp(-0.5 * (ms / length_ms) ** 2) * np.cos(
        2e-3 * np.pi * hz * ms + phase
    )
    return shapes


def examples(
    responses: FloatArray, count: int, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Noise in the features' band. Half of the rows hold a response, and are labelled 1."""
    hz = fft.rfftfreq(2 * FEATURES, 1 / _FEATURE_RATE_HZ)
    band = np.interp(hz, (60, 110, 1300, 1700), (0, 1, 1, 0))
    drawn = responses[rng.integers(len(responses), size=count)]
    shapes = np.where(rng.random((count, 1)) < 0.6, drawn, wavelets(count, rng))
    z = rng.uniform(*_Z_RANGE, (count, 1)) * np.sign(rng.random((count, 1)) - _INVERTED_SHARE)
    labels = rng.integers(2, size=count).astype(np.float64)
    shapes *= z * labels[:, None] / np.linalg.norm(shapes, axis=1, keepdims=True)
    shift = np.exp(-2e-3j * np.pi * hz * rng.normal(0, _SHIFT_MS, (count, 1)))
    noise = fft.rfft(rng.standard_normal((count, 2 * FEATURES))) * band
    rows = fft.irfft(fft.rfft(shapes, 2 * FEATURES) * shift + noise) / np.sqrt(np.mean(band**2))
    return rows[:, :FEATURES].astype(np.float32), labels


def train(babies: int, count: int, seed: int) -> bytes:
    rows, labels = examples(virtual_responses(babies, seed), count, np.random.default_rng(seed))
    network = MLPRegressor(
        hidden_layer_sizes=(96, 24), alpha=0.02, batch_size=256, max_iter=12, random_state=seed
    )
    with warnings.catch_warnings():
        # The number of passes is fixed on purpose: more of them learn the noise.
        warnings.simplefilter("ignore", ConvergenceWarning)
        network.fit(rows, labels)
    model = to_onnx(network, rows[:1], name="abr-detector", target_opset=17)
    return bytes(model.SerializeToString())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=SHIPPED_MODEL)
    parser.add_argument("--examples", type=int, default=300_000)
    parser.add_argument("--babies", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    onnx = train(arguments.babies, arguments.examples, arguments.seed)
    out: Path = arguments.out
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_bytes(onnx)
    out.with_suffix(".sha256").write_text(f"{hashlib.sha256(onnx).hexdigest()}  {out.name}\n")
    print(f"{out.name}: {len(onnx)} bytes")


if __name__ == "__main__":
    main()
