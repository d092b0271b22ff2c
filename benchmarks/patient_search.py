"""Start-up, search and lists with many patients: `python -m benchmarks.patient_search`."""

import argparse
import random
import tempfile
import time
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from statistics import median

from benchmarks.service_process import Served, served
from device_service.clinic.folder import DataFolder
from device_service.records.patients import Patient, RiskFactor
from device_service.records.results import StoredTest
from device_service.records.store import Records
from device_service.records.terms import now
from device_service.records.visits import Visit
from protocols.results import EarResult
from protocols.terms import Ear, Outcome

SYLLABLES = [a + b for a in "bdfgklmnprstvz" for b in "aeiouéñ"]


def fill(records: Records, count: int, rng: random.Random) -> list[Patient]:
    """Ten years of babies: 98% screened, 3% of those referred, 3% with a risk factor."""

    def name() -> str:
        return "".join(rng.choices(SYLLABLES, k=3)).title()

    patients = []
    with records.transaction():
        for index in range(count):
            at, key = now() - timedelta(3650 * (1 - index / count)), f"{rng.getrandbits(64):016x}"
            patient = Patient(
                id=key,
                record_number=f"{index:08}",
                family_name=name(),
                given_name=name(),
                guardian_name=name(),
                birth_date=at.date(),
                ward="Maternity",
                risk_factors=(RiskFactor.FAMILY_HISTORY,) * (rng.random() < 0.03),
                added_at=at,
            )
            patients.append(patient)
            records.patients.insert(patient)
            if rng.random() < 0.98:
                outcome = Outcome.REFER if rng.random() < 0.03 else Outcome.PASS
                records.visits.insert(Visit(id=key, patient_id=key, started_at=at, operator="A"))
                test = StoredTest(
                    id=key,
                    protocol="abr-screen",
                    screening=True,
                    simulated=True,
                    patient_id=key,
                    visit_id=key,
                    started_at=at,
                    finished_at=at,
                    ears=tuple(EarResult(ear=ear, outcome=outcome) for ear in Ear.BOTH.sides),
                )
                records.tests.insert(test)
    return patients


def measure(service: Served, label: str, path: str, texts: Sequence[str]) -> None:
    began_cpu_s, times_ms = service.cpu_s, []
    for text in texts:
        began_s = time.monotonic()
        service.get(path, q=text)
        times_ms.append(1000 * (time.monotonic() - began_s))
    cpu_ms = 1000 * (service.cpu_s - began_cpu_s) / len(texts)
    print(
        f"{label:24} n={len(texts):<3} {cpu_ms:6.0f} ms of the service's CPU a request; elapsed: "
        f"median {median(times_ms):.0f} ms, longest {max(times_ms):.0f} ms"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=100_000)
    parser.add_argument("--starts", type=int, default=3)
    arguments, rng = parser.parse_args(), random.Random(0)
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        with DataFolder(root) as folder:
            some = rng.sample(fill(folder.records(simulated=True), arguments.patients, rng), 20)
        for _ in range(arguments.starts):
            with served(root, "--simulate") as service:
                cpu_s, elapsed_s = service.ready_after_cpu_s, service.ready_after_s
                print(f"Ready after {cpu_s:.2f} s of CPU, {elapsed_s:.2f} s elapsed")
        with served(root, "--simulate") as service:
            service.get("/protocols")  # Waits out the loading that follows start-up.
            searches = {
                "record number": [each.record_number or "" for each in some],
                "full name": [f"{each.given_name} {each.family_name}" for each in some],
                "first three letters": [each.family_name[:3] for each in some],
                "date of birth": [str(each.birth_date) for each in some],
                "no match": [f"maternity xq{index}" for index in range(len(some))],
            }
            for label, texts in searches.items():
                measure(service, label, "/patients", texts)
            for path in ("/programme/today", "/programme/due", "/programme/figures"):
                measure(service, path, path, [""] * 3)


if __name__ == "__main__":
    main()
