"""Settings and fixtures that every test shares."""

import gc
import os
from pathlib import Path

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_api.cfg"))
os.environ["CUPS_SERVER"] = "/nonexistent/cups.sock"  # No test may reach a real printer.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spares every later garbage collection a walk over all the modules and tests."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real public recordings. CI must have it; elsewhere its tests skip."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("WAVEFIVE_REFERENCE_DATA", default))
    if not folder.is_dir():
        message = f"no reference recordings in {folder}; set WAVEFIVE_REFERENCE_DATA"
        if os.environ.get("CI"):
            pytest.fail(message)
        pytest.skip(message)
    return folder


@pytest.fixture(scope="module")
def hushed_heads():
    """Lets a patient have less noise than any living head, so that a search ends in seconds."""
    from protocols.detection.living import Floors

    with pytest.MonkeyPatch.context() as patch:
        for check in ("too_small", "like_a_test_load"):
            patch.setattr(Floors, check, lambda self, noise_nv, *_: noise_nv[:, 0] < 0)
        yield
