import io
import struct
from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from device_service.recordings.xdf_samples import library_read_chunk, read_chunk


@given(
    stamped=st.lists(st.booleans(), min_size=30, max_size=60),
    channels=st.integers(1, 3),
    kind=st.sampled_from(["<f4", "<f8", "<i2", "i1"]),
)
def test_a_chunk_reads_as_pyxdf_reads_it(stamped, channels, kind):
    random = np.random.default_rng(0)
    samples = b"".join(
        (struct.pack("<Bd", 8, random.uniform(0, 99)) if has_stamp else b"\0")
        + random.uniform(-99, 99, channels).astype(kind).tobytes()
        for has_stamp in stamped
    )
    found = []
    for reader in (read_chunk, library_read_chunk):
        file = io.BytesIO(struct.pack("<BI", 4, len(stamped)) + samples + b"the next chunk")
        stream = SimpleNamespace(
            fmt="numbers", nchns=channels, dtype=kind, dtype_le=kind, tdiff=0.01, last_timestamp=5.0
        )
        found.append((*reader(file, stream), stream.last_timestamp, file.tell()))
    for ours, theirs in zip(*found, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)
