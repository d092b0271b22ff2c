"""Kills the software at random moments, and checks that nothing it acknowledged is lost.

A kill leaves the system's write cache alone, so this tries the order of writes and the recovery
after them, not the disk's own honesty about fsync.
"""

import argparse
import itertools
import json
import logging
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from device_service.backups.archive import read_archive
from device_service.backups.backup import make_backup
from device_service.cli.main import build_app, run_command
from device_service.clinic.filing import store_analysis
from device_service.clinic.folder import DataFolder
from device_service.engine.request import Request, new_test_id
from device_service.engine.session import Session
from device_service.simulator.patient import load_patient
from device_service.simulator.virtual_rig import VirtualRig
from protocols.terms import Cause


class Trial:
    """Each activity prints a line of JSON for what it has finished, as a user would be told."""

    def __init__(self, place: Path) -> None:
        self.place = place
        self.data = place / "data"
        self.acknowledged: dict[str, object] = {}
        self.interrupted = 0
        self._result = Session(
            Request("abr-screen", seed=1), VirtualRig(load_patient("newborn-normal"))
        ).run()

    def recording(self) -> None:
        command = ["run", "abr-screen", "--simulate", "newborn-normal", "--json"]
        if run_command([*command, "--data-dir", str(self.data)]):
            raise SystemExit(1)

    def saving(self) -> None:
        result = self._result.model_copy(update={"test_id": new_test_id()})
        with DataFolder(self.data) as folder:
            store_analysis(folder, result)
            print(result.model_dump_json(include={"test_id", "ears"}))

    def migrating(self) -> None:
        with DataFolder(self.place / f"new-{new_test_id()}") as folder:
            folder.records()

    def backing_up(self) -> None:
        out = self.place / f"backup-{new_test_id()}.tar"
        make_backup(self.data, out, recordings=False)
        print(json.dumps({"backup": str(out)}))

    def kill_during(self, activity: Callable[[], None], share: float) -> None:
        """Lets the activity run once to time it, then kills it that share into the next round."""
        said, say = os.pipe()
        child = os.fork()
        if not child:
            try:
                sys.stdout = os.fdopen(say, "w", buffering=1)
                sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115 - open until the kill
                while True:
                    began = time.monotonic()
                    activity()
                    print(json.dumps({"took_s": time.monotonic() - began}))
            finally:
                os._exit(1)
        os.close(say)
        with os.fdopen(said) as lines:
            messages = []
            for line in lines:
                messages.append(json.loads(line) if line.endswith("\n") else {})
                if "took_s" in messages[-1] and child:
                    time.sleep(share * messages[-1]["took_s"])
                    os.kill(child, signal.SIGKILL)
                    os.waitpid(child, 0)
                    child = 0
        if child:
            raise SystemExit(f"{activity.__name__} failed by itself after an earlier kill")
        self.acknowledged |= {each["test_id"]: each["ears"] for each in messages if "ears" in each}
        for each in messages:
            if "backup" in each:
                read_archive(Path(each["backup"]), None)

    def check(self) -> None:
        for path in self.place.glob("backup-*.tar"):  # A backup is whole, or has no such name.
            read_archive(path, None)
            path.unlink()
        for new in self.place.glob("new-*"):
            with DataFolder(new) as folder:
                _require(
                    folder.records(thorough=True).audit.verify().ok, "a new audit log is broken"
                )
            new.rename(new.with_name(f"checked-{new.name}"))
        with DataFolder(self.data) as folder:
            records = folder.records(simulated=True, thorough=True)
            _require(records.audit.verify().ok, "the audit log is broken")
            _require(not records.tests.unfinished(), "a test was left unfinished")
            _require(not (records.folder / "damaged").exists(), "the database was damaged")
            tests = {test.id: test for test in records.tests.where("1")}
            for test_id, ears in self.acknowledged.items():
                _require(test_id in tests, f"result {test_id} is lost")
                stored = tests[test_id].model_dump(mode="json")["ears"]
                _require(stored == ears, f"result {test_id} has changed")
            self.interrupted = sum(test.ended_by is Cause.INTERRUPTED for test in tests.values())


def _require(holds: bool, problem: str) -> None:
    if not holds:
        raise SystemExit(f"FAILED: {problem}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    build_app(["run"])  # Loads the command once, not in every child.
    moments = random.Random(arguments.seed)
    counts: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as place:
        trial = Trial(Path(place))
        activities = (trial.recording, trial.saving, trial.migrating, trial.backing_up)
        for activity in itertools.islice(itertools.cycle(activities), arguments.kills):
            trial.kill_during(activity, moments.random())
            trial.check()
            counts[activity.__name__] += 1
    kept = {
        "acknowledged_and_kept": len(trial.acknowledged),
        "recovered_as_interrupted": trial.interrupted,
    }
    print(json.dumps({"kills": counts, **kept}))


if __name__ == "__main__":
    main()
