"""A Gaussian process for many values at once. They share a kernel, and so one factorisation."""

import numpy as np
from scipy.linalg import lapack

from paretolab.common.algorithms.surrogate.features import Features
from paretolab.common.algorithms.surrogate.gaussian_process import Kernel, Likelihood, cholesky
from paretolab.common.algorithms.surrogate.warping import Warp, warps_for_columns
from paretolab.common.util.arrays import Floats, Indices

FITTED_COLUMNS = 32  # for the hyperparameters


class SharedProcess(Kernel):
    """Each column of values has a warp and a scale of its own. All must vary.

    A *spread* is a prediction's deviation in units of that scale, and is the same for all columns.
    """

    def __init__(self, known: Features, Y: Floats, fitted: Indices, variable_of: Indices) -> None:
        """The hyperparameters are fitted on the rows `fitted` alone, which bounds the time."""
        warps = warps_for_columns(Y)
        some = np.unique(np.linspace(0, Y.shape[1] - 1, FITTED_COLUMNS).astype(np.int64))
        their_warps = [warp.of_columns(some) for warp in warps]
        likelihood = Likelihood(known[fitted], Y[np.ix_(fitted, some)], variable_of, their_warps)
        self.weights, self.lengths, _ = likelihood.maximise()
        self.known = known
        factor = cholesky(self._kernel(known), self.weights[-1])
        self.inverse_factor = lapack.dtrtri(factor, lower=1)[0]

        Z = self._choose_warps(Y, warps)
        self._centre = Z.mean(axis=0)
        self._range = (Z.min(axis=0) - np.ptp(Z, axis=0), Z.max(axis=0) + np.ptp(Z, axis=0))
        self._alpha = self.inverse_factor.T @ (self.inverse_factor @ (Z - self._centre))
        precisions = np.square(self.inverse_factor).sum(axis=0)
        # What each row is predicted to be from all the others.
        self.left_out = self._unwarped(Z - self._alpha / precisions[:, None])[0]
        self.left_out_spreads: Floats = 1 / np.sqrt(precisions)

    def _choose_warps(self, Y: Floats, warps: list[Warp]) -> Floats:
        """Give each column its likeliest warp, and return the warped values."""
        warped = [warp(Y) for warp in warps]
        losses = []
        for warp, Z in zip(warps, warped, strict=True):
            misfits = np.square(self.inverse_factor @ (Z - Z.mean(axis=0))).sum(axis=0)
            losses.append(len(Y) / 2 * np.log(np.maximum(misfits, 1e-200)) + warp.cost(Y))
        best = np.argmin(losses, axis=0)
        self._sides = np.choose(best, [warp.side for warp in warps])
        self._origins = np.choose(best, [warp.origin for warp in warps])
        return np.asarray(np.choose(best, warped))

    def _unwarped(self, Z: Floats) -> tuple[Floats, Floats]:
        """As `Warp.inverse` for each column, and how quickly that rises."""
        Z = np.clip(Z, *self._range)
        slopes = np.exp(np.minimum(self._sides * Z, 600))
        return np.where(self._sides, self._origins + self._sides * slopes, Z), slopes

    def predict(self, rows: Features) -> tuple[Floats, Floats]:
        """The expected values, and each row's spread."""
        kernel = self._kernel(rows)
        values, _ = self._unwarped(self._centre + kernel @ self._alpha)
        return values, np.sqrt(self._unexplained(rows, kernel))

    def linearised(
        self, rows: Features, log_slopes: Floats, units: Floats
    ) -> tuple[Floats, Floats]:
        """The expected values, and their slopes in these units, by variable, row and column."""
        values, warp_slopes = self._unwarped(self._centre + self._kernel(rows) @ self._alpha)
        of_kernel = self._kernel_slopes(rows, log_slopes) * units[:, None, None]
        slopes = (of_kernel.reshape(-1, len(self._alpha)) @ self._alpha).reshape(-1, *values.shape)
        slopes *= warp_slopes
        return values, slopes
