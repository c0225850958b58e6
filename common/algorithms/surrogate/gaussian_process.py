"""A Gaussian process for one output: trends, a Matérn 5/2 kernel and noise, all fitted.

Engineering outputs are often nearly polynomials or power laws. The trends learn those from few
points, and carry them beyond the points.
"""

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import minimize

from paretolab.common.algorithms.surrogate.features import Features
from paretolab.common.algorithms.surrogate.warping import Warp
from paretolab.common.util.arrays import Floats, Indices

# The most steps of a fit, and the most steps times rows: more rows are worth more than more steps.
FIT_STEPS, FIT_EFFORT = 35, 3500
# The logarithms of the weights of: Matérn, linear, squares, logarithms, all products, noise.
FIRST_WEIGHTS = np.array([0.0, 0.0, -1.0, -1.0, -2.0, -6.0])
WEIGHT_BOUNDS = (-20.0, 6.0)
# The logarithm of each length has a normal prior around that of this times √variables.
USUAL_LENGTH, LENGTH_DEVIATION = 0.5, 1.5
JITTER = 1e-10  # of the kernel's mean diagonal
# The lengths that fine detail may have, in the variables' ranges, and its share of the noise.
DETAIL_LENGTHS, DETAIL_SHARE = (0.003, 0.01, 0.03, 0.1), 0.95


class Kernel:
    """A fitted kernel, with the designs that it is conditioned on."""

    weights: Floats
    lengths: Floats
    known: Features
    inverse_factor: Floats  # of the kernel among the known designs
    detail_weight = 0.0
    detail_lengths: Floats

    def _kernel(self, rows: Features) -> Floats:
        known = self.known
        weights = self.weights
        kernel = _matern(matern_distances(rows.points / self.lengths, known.points / self.lengths))
        kernel *= weights[0]
        kernel += (
            np.hstack([weights[1] * rows.linear, weights[2] * rows.squares, weights[3] * rows.logs])
            @ np.hstack([known.linear, known.squares, known.logs]).T
        )
        kernel += weights[4] * np.square(rows.points @ known.points.T)
        if self.detail_weight:
            points = (each.points / self.detail_lengths for each in (rows, known))
            kernel += self.detail_weight * _matern(matern_distances(*points))
        return kernel

    def _kernel_slopes(self, rows: Features, log_slopes: Floats) -> Floats:
        """How `_kernel` changes with each numeric variable, which is a further, first axis."""
        known = self.known
        weights = self.weights
        size = log_slopes.shape[1]
        distances = matern_distances(rows.points / self.lengths, known.points / self.lengths)
        pull = 5 / 3 * weights[0] * (1 + distances) * np.exp(-distances)
        here = rows.points.T[:size, :, None]
        there = known.points.T[:size, None]
        slopes: Floats = (there - here) / np.square(self.lengths[:size, None, None]) * pull
        slopes += (weights[1] + 2 * weights[4] * rows.points @ known.points.T) * there
        slopes += 2 * weights[2] * here * np.square(there)
        slopes += weights[3] * log_slopes.T[:, :, None] * known.logs.T[:size, None]
        return slopes

    def _unexplained(self, rows: Features, kernel: Floats) -> Floats:
        """The variance that the known designs leave at these rows. It overwrites their `kernel`."""
        weights = self.weights
        norms = [np.square(each).sum(axis=1) for each in (rows.linear, rows.squares, rows.logs)]
        prior = weights[0] + weights[1:5] @ [*norms, np.square(rows.points).sum(axis=1) ** 2]
        prior += self.detail_weight
        whitened = blas.dtrmm(1.0, self.inverse_factor, kernel.T, lower=1, overwrite_b=1)
        explained = np.einsum("ij,ij->j", whitened, whitened)
        return np.asarray(np.maximum(prior - explained, JITTER * prior))


class GaussianProcess(Kernel):
    """Its mean is `centre` + kernel @ `alpha`, and the kernel is in units of `variance`."""

    def __init__(
        self, known: Features, y: Floats, fitted: Indices, variable_of: Indices, warps: list[Warp]
    ) -> None:
        """The hyperparameters are fitted on the rows `fitted` alone, which bounds the time."""
        likelihood = Likelihood(known[fitted], y[fitted], variable_of, warps)
        self.weights, self.lengths, self.warp = likelihood.maximise()
        self.known = known
        z = self.warp(y)
        self._z = z
        self.centre = z.mean()
        self.range = (z.min() - np.ptp(z), z.max() + np.ptp(z))
        self.detail_weight = 0.0
        self.detail_lengths = self.lengths
        self._condition(cholesky(self._kernel(known), self.weights[-1]))
        self.noise_share = float(self.weights[-1] * self.variance / z.var())

    def resolve_detail(self) -> None:
        """Explains most of the noise by a second, short Matérn kernel, if that is likelier.

        A ripple is too fine for the fitted lengths, and passes for noise. As detail, it is
        predicted near the evaluated designs, and adds to the deviation elsewhere.
        """
        smooth = self._kernel(self.known)
        noise = self.weights[-1]
        weight = DETAIL_SHARE * noise
        shape = self.lengths / np.exp(np.log(self.lengths).mean())
        distances = matern_distances(self.known.points / shape, self.known.points / shape)
        factors = [
            cholesky(smooth + weight * _matern(distances / length), noise - weight)
            for length in DETAIL_LENGTHS
        ]
        losses = [self._loss(factor) for factor in factors]
        best = int(np.argmin(losses))
        if losses[best] < self._loss(cholesky(smooth, noise)):
            self.detail_weight = weight
            self.detail_lengths = DETAIL_LENGTHS[best] * shape
            self._condition(factors[best])

    @property
    def noise_variance(self) -> float:
        """Of a warped value around the process, as far as detail has not explained it."""
        return float((self.weights[-1] - self.detail_weight) * self.variance)

    def _loss(self, factor: Floats) -> float:
        whitened = lapack.dtrtrs(factor, self._z - self.centre, lower=1)[0]
        misfit = max(whitened @ whitened, 1e-200)
        return float(len(factor) / 2 * np.log(misfit) + np.log(factor.diagonal()).sum())

    def _condition(self, factor: Floats) -> None:
        self.inverse_factor = lapack.dtrtri(factor, lower=1)[0]
        z = self._z
        whitened = self.inverse_factor @ (z - self.centre)
        self.alpha = self.inverse_factor.T @ whitened
        self.variance = whitened @ whitened / len(z)
        # What each value is predicted to be from all the others.
        self.left_out: Floats = z - self.alpha / np.square(self.inverse_factor).sum(axis=0)

    def predict(self, rows: Features) -> tuple[Floats, Floats]:
        """The warped output's mean and standard deviation."""
        kernel = self._kernel(rows)
        mean = np.clip(self.centre + kernel @ self.alpha, *self.range)
        return mean, np.sqrt(self.variance * self._unexplained(rows, kernel))


class Likelihood:
    """The likelihood of a kernel's weights and lengths, at its best scale and warp.

    Where `y` has several columns, each has its own scale and warp, and their losses are averaged.
    """

    def __init__(self, rows: Features, y: Floats, variable_of: Indices, warps: list[Warp]) -> None:
        self._points = rows.points
        self._variable_of = variable_of
        self._warps = warps
        products = [each @ each.T for each in (rows.linear, rows.squares, rows.logs)]
        self._trends = np.reshape([*products, np.square(rows.points @ rows.points.T)], (4, -1))
        Z = np.column_stack([warp(y) for warp in warps])
        self._Z = Z - Z.mean(axis=0)
        self._costs = np.array([warp.cost(y) for warp in warps]).reshape(len(warps), -1)
        self._variables = int(variable_of.max()) + 1
        self._usual_length = np.log(USUAL_LENGTH * np.sqrt(self._variables))
        self._best = (np.inf, np.append(FIRST_WEIGHTS, [self._usual_length] * self._variables), 0)

    def maximise(self) -> tuple[Floats, Floats, Warp]:
        """Fit the kernel's parameters and the first column's warp, within a bounded effort."""
        lengths = [(self._usual_length - 5, self._usual_length + 5)] * self._variables
        bounds = [WEIGHT_BOUNDS] * len(FIRST_WEIGHTS) + lengths
        steps = min(FIT_STEPS, FIT_EFFORT // len(self._Z))
        options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-4}
        minimize(
            self.loss, self._best[1], jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        _, parameters, warp = self._best
        weights, length = np.split(np.exp(parameters), [len(FIRST_WEIGHTS)])
        return weights, length[self._variable_of], self._warps[warp]

    def loss(self, parameters: Floats) -> tuple[float, Floats]:
        """What the fit minimises for these parameters, and its gradient."""
        count = len(self._Z)
        log_lengths = parameters[len(FIRST_WEIGHTS) :]
        weights = np.exp(parameters[: len(FIRST_WEIGHTS)])
        points = self._points / np.exp(log_lengths)[self._variable_of]
        distances = matern_distances(points, points)
        decay = np.exp(-distances)
        slope = (1 + distances) * decay
        matern = slope + np.square(distances) * decay / 3
        kernel = weights[0] * matern + (weights[1:5] @ self._trends).reshape(count, count)
        factor = cholesky(kernel, weights[-1])
        inverse_factor = lapack.dtrtri(factor, lower=1)[0]
        whitened = inverse_factor @ self._Z
        misfits = np.maximum(np.square(whitened).sum(axis=0), 1e-200)
        losses = count / 2 * np.log(misfits).reshape(self._costs.shape) + self._costs
        warps = losses.argmin(axis=0)
        chosen = warps * len(warps) + np.arange(len(warps))  # the columns of `_Z`
        surprise = (log_lengths - self._usual_length) / LENGTH_DEVIATION
        loss = losses.min(axis=0).mean() + np.log(factor.diagonal()).sum() + surprise @ surprise / 2
        # The loss changes by half the sum of this times the kernel's change.
        alpha = inverse_factor.T @ whitened[:, chosen]
        response = inverse_factor.T @ inverse_factor
        response -= (count / len(chosen) / misfits[chosen] * alpha) @ alpha.T
        by_weight = [np.vdot(response, matern), *self._trends @ response.ravel(), response.trace()]
        response *= slope
        by_column = response.sum(axis=1) @ np.square(points) - ((response @ points) * points).sum(0)
        by_length = np.bincount(self._variable_of, 5 / 3 * weights[0] * by_column, self._variables)
        if loss < self._best[0]:
            self._best = (loss, parameters.copy(), int(warps[0]))
        return loss, np.append(weights * by_weight / 2, by_length + surprise / LENGTH_DEVIATION)


def matern_distances(rows: Floats, others: Floats) -> Floats:
    """The distance between each row and each of the others, times √5 as Matérn 5/2 takes it."""
    squares: Floats = (-10 * rows) @ others.T
    squares += 5 * np.square(rows).sum(axis=1)[:, None]
    squares += 5 * np.square(others).sum(axis=1)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def _matern(distances: Floats) -> Floats:
    kernel: Floats = (distances / 3 + 1) * distances + 1
    kernel *= np.exp(np.negative(distances, out=distances), out=distances)
    return kernel


def cholesky(kernel: Floats, noise: float) -> Floats:
    """The lower Cholesky factor, with more jitter until there is one. It overwrites `kernel`."""
    diagonal = kernel.diagonal().copy()
    jitter = JITTER
    while True:
        np.fill_diagonal(kernel, diagonal + noise + jitter * diagonal.mean())
        factor, failed = lapack.dpotrf(kernel, lower=1)
        if not failed or jitter > 1:
            return np.asarray(factor)
        jitter *= 100
