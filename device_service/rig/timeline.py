"""What every fitted clock keeps: known pairs of frame and sample, and the breaks between them."""

import numpy as np

from protocols.terms import FloatArray, IntArray, Span


def fit_line(x: FloatArray, y: FloatArray) -> tuple[float, FloatArray]:
    """The least-squares slope, and the fitted value at each x."""
    centred, mean_y = x - x.sum() / len(x), y.sum() / len(y)
    slope = float(centred @ (y - mean_y) / (centred @ centred))
    return slope, mean_y + slope * centred


class Timeline:
    """Interpolates between anchors, but never across a cut."""

    def __init__(self) -> None:
        self._anchors = np.empty((2, 1024))
        self._count = 0
        self._breaks: list[Span] = []

    @property
    def settled_frame(self) -> int:
        return int(self._anchors[0, self._count - 1]) + 1 if self._count else 0

    def locate(self, frames: IntArray) -> FloatArray:
        if not self._count:
            return np.full(len(frames), np.nan)
        known_frames, samples = self._anchors[:, : self._count]
        return np.asarray(np.interp(frames, known_frames, samples, left=np.nan, right=np.nan))

    def take_breaks(self) -> list[Span]:
        breaks, self._breaks = self._breaks, []
        return breaks

    def _anchor(self, frames: FloatArray, samples: FloatArray) -> None:
        end = self._count + len(frames)
        if end > self._anchors.shape[1]:
            self._anchors = np.pad(self._anchors, ((0, 0), (0, end)))
        self._anchors[:, self._count : end] = frames, samples
        self._count = end

    def _cut(self) -> None:
        """Nothing is known from the last anchor to the next."""
        if self._count and np.isfinite(self._anchors[1, self._count - 1]):
            self._anchor(np.array([self.settled_frame - 0.5]), np.array([np.nan]))
