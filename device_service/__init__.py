"""Everything that touches the world: rigs, files, records, reports and interfaces."""

import os

# Both are read once, when the library loads. The matrices here are small, so more BLAS threads
# would only spin; and onnxruntime reports to its maker unless told not to.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
