"""`wavefive serve` in a process of its own, for the benchmarks of the service."""

import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx
import psutil

from device_service.clinic.folder import DataFolder
from device_service.records.operators import Role


@dataclass(frozen=True)
class Served:
    client: httpx.Client
    process: psutil.Process
    ready_after_s: float
    ready_after_cpu_s: float

    @property
    def cpu_s(self) -> float:
        return sum(self.process.cpu_times()[:2])

    @property
    def memory_mb(self) -> float:
        return self.process.memory_info().rss / 1e6

    def get(self, path: str, **query: str) -> Any:
        return self.client.get(path, params=query).raise_for_status().json()

    def start(self, **asked: Any) -> str:
        response = self.client.post("/tests", json={"protocol": "abr-screen", **asked})
        return str(response.raise_for_status().json()["test"]["id"])

    def follow(self, test_id: str) -> None:
        """Reads the test's events until it has finished."""
        self.client.get(f"/tests/{test_id}/events").raise_for_status()


@contextmanager
def served(root: Path, *arguments: str) -> Iterator[Served]:
    """A service on the simulated records in `root`, and an admin's client for it."""
    with DataFolder(root) as folder:
        _, secret = folder.records(simulated=True).tokens.add("Benchmark", Role.ADMIN)
    command = [sys.executable, "-m", "device_service.cli", "serve", "--port", "0", *arguments]
    began_s = time.monotonic()
    with subprocess.Popen([*command, "--data-dir", root], stdout=subprocess.PIPE) as child:
        try:
            address = re.search(rb"http://\S+", child.stdout.readline() if child.stdout else b"")
            if address is None:
                raise RuntimeError("The service did not start.")
            process = psutil.Process(child.pid)
            ready = time.monotonic() - began_s, sum(process.cpu_times()[:2])
            with httpx.Client(
                base_url=f"{address[0].decode()}api/v1",
                headers={"Authorization": f"Bearer {secret}"},
                timeout=600,
                trust_env=False,
            ) as client:
                yield Served(client, process, *ready)
        finally:
            child.terminate()
