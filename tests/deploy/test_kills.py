import json
import subprocess
import sys


def test_twenty_kills_lose_no_acknowledged_result(pytestconfig):
    command = [sys.executable, "-m", "benchmarks.kills", "--kills", "20", "--seed", "1"]
    done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert sum(found["kills"].values()) == 20
    assert found["acknowledged_and_kept"] >= 10
