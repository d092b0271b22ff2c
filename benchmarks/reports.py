"""Time to make a screening PDF, its effect on a running test, and time to import a work list."""

import argparse
import os
import resource
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path

from device_service.clinic.programme import standing
from device_service.engine.request import Request
from device_service.engine.session import Session
from device_service.records.patients import PatientDetails
from device_service.records.results import StoredTest
from device_service.records.store import Records
from device_service.reports.apart import run_apart
from device_service.reports.exports import ExportRequest, write_export
from device_service.simulator.patient import load_patient
from device_service.simulator.virtual_rig import VirtualRig
from device_service.worklists.importing import import_work_list
from device_service.worklists.reading import ReadingOptions
from device_service.worklists.sheets import LIMIT_ROWS
from protocols.results import Result
from protocols.terms import WavefiveError


def screen(seed: int) -> Result:
    patient = load_patient("newborn-normal")
    request = Request("abr-screen", seed=seed, age_days=patient.age_days)
    return Session(request, VirtualRig(patient)).run()


def timed(work: Callable[[], object]) -> tuple[float, float, float]:
    """Seconds of this thread's CPU, of child processes' CPU, and on the clock."""

    def clocks() -> tuple[float, float, float]:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.thread_time(), children.ru_utime + children.ru_stime, time.monotonic()

    before = clocks()
    work()
    own, children, wall = (end - start for start, end in zip(before, clocks(), strict=True))
    return own, children, wall


def time_reports(records: Records, count: int, seed: int) -> None:
    result = screen(seed)
    baby = records.patients.add(PatientDetails(record_number="1", family_name="Example"))
    test = StoredTest(
        id=result.test_id,
        protocol=result.protocol,
        screening=True,
        simulated=True,
        patient_id=baby.id,
    )
    records.file_result(test, result)
    request = ExportRequest(id=test.id)
    report = partial(run_apart, write_export, records, request, records.folder, standing)
    own, child, wall = zip(*(timed(report) for _ in range(count)), strict=True)
    print(f"Screening PDF, n = {count}, each in a new process; load {os.getloadavg()[0]:.1f}")
    for name, times in (("its CPU", child), ("the service's CPU", own), ("on the clock", wall)):
        print(f"  {name}: median {statistics.median(times):.3f} s, longest {max(times):.3f} s")

    in_service = partial(write_export, records, request, records.folder, standing)
    ways: dict[str, Callable[[], object]] = {
        "no report": partial(time.sleep, 2),
        "own process": report,
        "in a thread": in_service,
    }
    late_ms: dict[str, list[float]] = {name: [] for name in ways}
    for _ in range(max(1, count // 2)):  # Interleaved, so that other load falls on each alike.
        for name, work in ways.items():
            late_ms[name] += lateness_ms(work)
    print("Lateness of a thread that wakes every 10 ms, as the one that feeds the sound card does")
    for name, values in late_ms.items():
        high = statistics.quantiles(values, n=100, method="inclusive")[98]
        print(f"  {name}: 99% within {high:.1f} ms, worst {max(values):.1f} ms, n = {len(values)}")


def lateness_ms(work: Callable[[], object]) -> list[float]:
    late_ms = []
    with ThreadPoolExecutor(1) as pool:
        working = pool.submit(work)
        while not working.done():
            due_s = time.monotonic() + 0.01
            time.sleep(0.01)
            late_ms.append(1000 * (time.monotonic() - due_s))
        working.result()
    return late_ms


def time_import(records: Records, rows: int) -> None:
    def load(count: int) -> float:
        lines = (f"{n:08},Example{n},Baby,{n % 28 + 1}/3/2024,Maple" for n in range(count))
        data = "\n".join(["MRN,Surname,First name,DOB,Ward", *lines]).encode()
        start = time.process_time()
        with suppress(WavefiveError) if count > LIMIT_ROWS else nullcontext():
            import_work_list(records, data, ReadingOptions(), "benchmark")
        return time.process_time() - start

    print(f"Work list of {rows:,} rows: {load(rows):.1f} s of CPU; again: {load(rows):.1f} s")
    print(f"Refusing {2 * LIMIT_ROWS:,} rows: {load(2 * LIMIT_ROWS):.2f} s of CPU")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reports", type=int, default=10, help="0 leaves them out")
    parser.add_argument("--rows", type=int, default=100_000, help="0 leaves the work list out")
    parser.add_argument("--seed", type=int, default=1)
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Records(Path(folder), simulated=True) as records:
        if chosen.rows:
            time_import(records, chosen.rows)
        if chosen.reports:
            time_reports(records, chosen.reports, chosen.seed)


if __name__ == "__main__":
    main()
