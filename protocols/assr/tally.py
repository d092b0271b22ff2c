"""The running sums of every condition, a row each, so that one step serves all that play."""

import numpy as np

from protocols.assr.phasors import HARMONICS, SPECTRUM_BINS, ComplexArray
from protocols.terms import FloatArray, IntArray

PICKUP_LINE = len(HARMONICS)
"""Lines are the harmonics, and then the pickup."""


class Tally:
    def __init__(self, lanes: int, signals: int) -> None:
        """The first `signals` lanes have a spectrum."""
        shape = (0, lanes, PICKUP_LINE + 1)
        self.sums: ComplexArray = np.zeros(shape, complex)
        self.squares: FloatArray = np.zeros(shape)
        self.weights: FloatArray = np.zeros(shape)
        self.spectra: ComplexArray = np.zeros((0, signals, SPECTRUM_BINS), complex)

    def new_row(self) -> int:
        for name, rows in vars(self).items():
            setattr(self, name, np.concatenate([rows, np.zeros((1, *rows.shape[1:]))]))
        return len(self.sums) - 1

    def add(
        self, rows: IntArray, phasors: ComplexArray, weights: FloatArray, spectrum: ComplexArray
    ) -> None:
        weighted = weights * phasors
        self.sums[rows] += weighted
        self.squares[rows] += np.abs(weighted) ** 2
        self.weights[rows] += weights
        self.spectra[rows] += weights[:, : len(spectrum), :1] * spectrum

    def means(self, rows: IntArray, line: int) -> tuple[ComplexArray, FloatArray]:
        """Each lane's weighted average and its noise power, which is infinite with no sweeps.

        The noise comes from the sweeps themselves and includes any response, so it errs high.
        """
        weights = self.weights[rows, :, line]
        known = np.where(weights > 0, weights, 1.0)
        noise = np.where(weights > 0, self.squares[rows, :, line] / known**2, np.inf)
        return self.sums[rows, :, line] / known, np.maximum(noise, 1e-12)
