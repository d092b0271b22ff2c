"""A rig on the virtual bench, opened by the same code as a real one."""

from datetime import UTC, datetime, timedelta

from device_service.commissioning.rehearsal import BENCH_WIRING
from device_service.commissioning.signals import flat_calibration
from device_service.commissioning.virtual_bench import CARD, VirtualBench
from device_service.rig.calibration_store import CalibrationRecord, CalibrationStore
from device_service.rig.real_rig import RealRig
from device_service.rig.settings import parse_settings
from protocols.terms import Transducer

PREAMPLIFIER = {"channels": {"Cz-M1": 1}, "gain": 10_000, "full_scale_volts": 1.0}
MICROPHONE = {"card": CARD.identity, "channel": 3, "full_scale_db_spl": 120}


def wiring(**changes):
    """The bench's usual rig file, with tables merged, added or (by None) removed."""
    values = BENCH_WIRING.model_dump(mode="json")
    for name, change in changes.items():
        merges = isinstance(change, dict) and values.get(name)
        values[name] = {**values[name], **change} if merges else change
    return parse_settings(values, "The rig")


def calibrated_rig(folder, *faults, days_ago=0, **changes):
    bench = VirtualBench()
    rig = RealRig(wiring(**changes), CalibrationStore(folder / "calibration"), bench)
    measured_at = datetime.now(UTC) - timedelta(days=days_ago)
    rig.store.add(
        CalibrationRecord(
            calibration=flat_calibration(Transducer.INSERT, 125.0),
            binding=rig.binding(Transducer.INSERT),
            measured_at=measured_at,
            expires_at=measured_at + timedelta(days=365),
            operator="Test operator",
            meter_serial="TEST-1",
        )
    )
    bench.faults.update(faults)
    return rig
