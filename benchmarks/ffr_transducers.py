"""FFR latencies by loudspeaker against inserts, in virtual adults, through the whole engine."""

import argparse

import numpy as np

from device_service.engine.request import Request
from device_service.engine.session import Session
from device_service.simulator.patient import load_patient
from device_service.simulator.virtual_rig import VirtualRig

_WAYS = {
    "matched to inserts": {"loudspeaker": True},
    "70 dB SPL in the room": {"loudspeaker": True, "match_inserts": False},
}


def peaks_ms(seed: int, options: dict[str, bool]) -> dict[str, float]:
    patient = load_patient("adult-normal")
    request = Request("ffr-speech", options, seed=seed, age_days=patient.age_days)
    return Session(request, VirtualRig(patient)).run().conditions[0].peaks_ms


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=10)
    seeds = range(100, 100 + parser.parse_args().patients)
    inserts = [peaks_ms(seed, {}) for seed in seeds]
    for name, options in _WAYS.items():
        field = [peaks_ms(seed, options) for seed in seeds]
        pairs = list(zip(inserts, field, strict=True))
        first = np.array(
            [far["1"] - near["1"] for near, far in pairs if "1" in near and "1" in far]
        )
        every = np.array(
            [far[k] - near[k] for near, far in pairs for k in near.keys() & far.keys()]
        )
        print(
            f"{name}: peak 1 differs by {first.mean():+.2f} ms (SD {first.std(ddof=1):.2f}, n "
            f"{len(first)}); all peaks by a median of {np.median(every):+.2f} ms, "
            f"{np.mean(np.abs(every) <= 0.2):.0%} of {len(every)} within 0.2 ms"
        )


if __name__ == "__main__":
    main()
