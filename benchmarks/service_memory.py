"""Memory over many screens and one long recording: `python -m benchmarks.service_memory`."""

import argparse
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from statistics import median

import psutil

from benchmarks.service_process import served
from device_service.clinic.folder import DataFolder
from device_service.clinic.orders import Order
from device_service.clinic.rigs import virtual_rig
from device_service.clinic.station import Station
from device_service.simulator.patient import load_patient
from protocols.catalogue import find_protocol

USUAL_S = 180.0
"""The longest that a screen records usable signal for."""


def many_screens(root: Path, count: int) -> None:
    """Each adds a baby, screens it, follows the events and fetches the result, as a kiosk does."""
    memory_mb = []
    with served(root, "--simulate", "--speed", "1000") as service:
        service.get("/protocols")
        for seed in range(count):
            baby = service.client.post("/patients", json={"record_number": str(seed)}).json()
            test_id = service.start(patient_id=baby["id"], seed=seed)
            service.follow(test_id)
            service.get(f"/tests/{test_id}")
            memory_mb.append(service.memory_mb)
            for recording in root.rglob("*.wavefive"):  # Spares the disk.
                recording.unlink()
    tenth = max(count // 10, 1)
    first_mb, last_mb = median(memory_mb[:tenth]), median(memory_mb[-tenth:])
    print(
        f"{count} screens: {memory_mb[0]:.0f} MB after the first; median {first_mb:.0f} MB over "
        f"the first {tenth} and {last_mb:.0f} MB over the last {tenth} "
        f"({last_mb / first_mb - 1:+.1%}); highest {max(memory_mb):.0f} MB"
    )


def long_recording(root: Path, times: float) -> None:
    """A process's first result loads libraries that then stay, so one test goes before both."""
    _peak(root, USUAL_S)
    (usual_s, usual_mb), (long_s, long_mb) = (_peak(root, USUAL_S * each) for each in (1, times))
    print(
        f"Highest {usual_mb:.0f} MB in a recording of {usual_s:.0f} s and {long_mb:.0f} MB in one "
        f"of {long_s:.0f} s ({long_mb / usual_mb - 1:+.1%})"
    )


def _peak(root: Path, length_s: float) -> tuple[float | None, float]:
    """A deaf baby's screen, with this time limit and no noise low enough to refer."""
    protocol = find_protocol("abr-screen")
    longer = {"longest_usable_s": length_s, "longest_sound_s": length_s}
    vars(protocol)["parameters"] = protocol.parameters.model_copy(
        update={**longer, "refer_noise_nv": 0.001}
    )
    highest_mb = 0.0
    with DataFolder(root) as folder, ThreadPoolExecutor(1) as pool:
        rig = virtual_rig(load_patient("newborn-deaf"))
        live = Station(folder, simulated=True).begin(Order(protocol.id, seed=0, age_days=2), rig)
        running = pool.submit(live.run)
        while not wait([running], 0.02).done:
            highest_mb = max(highest_mb, psutil.Process().memory_info().rss / 1e6)
    return running.result().duration_s, highest_mb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--screens", type=int, default=100)
    parser.add_argument("--times", type=float, default=10, help="the long recording's length")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        many_screens(Path(scratch), arguments.screens)
        long_recording(Path(scratch), arguments.times)


if __name__ == "__main__":
    main()
