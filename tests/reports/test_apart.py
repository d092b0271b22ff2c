import pytest

from device_service.reports.apart import run_apart
from protocols.terms import WavefiveError


def fail(records, name):
    raise ValueError(name)


def test_a_fault_logs_where_it_arose_but_not_whom_it_concerned(records, capfd):
    with pytest.raises(WavefiveError, match="could not be finished"):
        run_apart(fail, records, "Privatename")
    log = capfd.readouterr().err
    assert "ValueError" in log
    assert "Privatename" not in log
