"""The SQLite records of one folder: patients, visits, tests, reviews, operators and audit."""

import sys
from importlib import import_module

# sqlite-utils loads pandas wherever it is installed, only to name a column type that is not used
# here. Hiding it for this one import keeps start-up quick and memory small.
if "pandas" not in sys.modules:
    sys.modules["pandas"] = None  # type: ignore[assignment]
    try:
        import_module("sqlite_utils")
    finally:
        del sys.modules["pandas"]
