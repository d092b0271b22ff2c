"""Whether clients cost a test any samples: `python -m benchmarks.service_clients`.

The service plays through PortAudio and records through LSL, against the virtual patient in its own
process. It needs PulseAudio.
"""

import argparse
import os
import socket
import tempfile
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.service_process import Served, served
from benchmarks.sound_server import CARD, sound_server, virtual_patient
from device_service.commissioning.rehearsal import adopt_virtual_patient_calibration
from device_service.recordings.journal import JournalReader
from device_service.rig.real_rig import load_rig
from protocols.terms import Modality

RIG = """virtual = true
[sound]
card = "{card}"
left = 1
right = 2
sync = 3
[amplifier]
stream = "{stream}"
channels = ["Cz-M1"]
sync = "Sync"
"""


@contextmanager
def stalled_client(service: Served, test_id: str) -> Iterator[None]:
    """Follows the test, and asks for more than the system can buffer, but never reads."""
    url, key = service.client.base_url, service.client.headers["Authorization"]
    with ExitStack() as stack:
        for path, repeats in ((f"{url.path}tests/{test_id}/events", 1), ("/openapi.json", 100)):
            connection = stack.enter_context(socket.socket())
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            connection.connect((url.host, url.port))
            request = f"GET {path} HTTP/1.1\r\nHost: {url.host}\r\nAuthorization: {key}\r\n\r\n"
            connection.sendall(request.encode() * repeats)
        yield


def browse(service: Served, until_s: float) -> None:
    while time.monotonic() < until_s:
        for path in ("/tests/current", "/programme/today", "/patients"):
            service.get(path)
        time.sleep(1)


def screen(service: Served, root: Path, clients: int, seconds: float) -> None:
    test_id = service.start(seed=1, age_days=2)
    until_s = time.monotonic() + seconds
    with ExitStack() as stack, ThreadPoolExecutor(2 * clients + 1) as pool:
        if clients:
            stack.enter_context(stalled_client(service, test_id))
        jobs = [pool.submit(service.follow, test_id) for _ in range(clients - 1)]
        jobs += [pool.submit(browse, service, until_s) for _ in range(clients - 1)]
        time.sleep(seconds)
        lost = lost_so_far(root, test_id)  # Before Stop, which abandons the sounds still queued.
        service.client.post("/station/stop")
        service.follow(test_id)
    for job in jobs:
        job.result()
    result = service.get(f"/tests/{test_id}")["result"]
    print(f"{clients:2} clients, {result['duration_s']:.0f} s, {result['ended_by']}: {lost}")


def lost_so_far(root: Path, test_id: str) -> str:
    journal = JournalReader(next(root.rglob(f"{test_id}.wavefive")))
    chunks = [step.chunks[Modality.EEG] for step in journal.steps() if step.chunks]
    recorded = sum(len(chunk.samples) for chunk in chunks)
    spoiled = sum(end - first for chunk in chunks for first, end in chunk.spoiled)
    sounds = sum(len(events.onsets) for chunk in chunks for events in chunk.events)
    return f"{spoiled} of {recorded} samples lost or spoiled; {sounds} sounds placed"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=10)
    parser.add_argument("--seconds", type=float, default=30)
    arguments = parser.parse_args()
    stream = f"patient {uuid.uuid4().hex}"
    os.environ["LSLAPICFG"] = str(Path(__file__).parents[1] / "tests" / "lsl_api.cfg")
    with (
        tempfile.TemporaryDirectory() as scratch,
        sound_server() as server,
        virtual_patient(server, "newborn-deaf", "--stream", stream),
    ):
        os.environ.update(server.environment)
        root = Path(scratch)
        (root / "rig.toml").write_text(RIG.format(card=CARD, stream=stream))
        adopt_virtual_patient_calibration(load_rig(root / "rig.toml", root))
        with served(root) as service:
            service.get("/protocols")
            for clients in (0, arguments.clients):
                screen(service, root, clients, arguments.seconds)


if __name__ == "__main__":
    main()
