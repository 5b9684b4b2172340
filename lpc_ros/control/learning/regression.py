"""Sparse Bayesian regression (Tipping, 2001), which chooses its own terms and noise level."""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dtrtri

from lpc_ros.control.transitions import Array

BLOCKS = 4  # of the cross-validation
ITERATIONS = 6  # of the evidence at a time, and of raising the thresholds


@dataclass(frozen=True)
class Prior:
    """What is expected of F terms before the data is seen."""

    variance: Array  # of each weight at the start, in squared typical targets
    order: NDArray[np.intp]  # 0 for a term that is always kept, and more the less likely a term is
    threshold: Array  # the squared t-statistic that a term of higher order must exceed to stay
    costly: NDArray[np.bool_]  # the terms whose number `Regression.limit` holds down


class Design:
    """Whitened features (k, F) and targets (k, n), with the products that every regression on them needs."""

    def __init__(self, features: Array, targets: Array) -> None:
        self.features, self.targets = features, targets
        self.gram, self.moments = features.T @ features, targets.T @ features


class Regression:
    """y = w · φ + noise for one `output` of the typical `size`, with a Gaussian prior on each weight.

    `used` lists the terms that are left, `variance` is each weight's prior variance, and `noise` the errors'.
    """

    def __init__(self, output: int, size: float, prior: Prior) -> None:
        self._output, self._size, self._prior = output, size, prior
        self.variance, self.noise = size**2 * prior.variance, 1e-4 * size**2
        self.weights, self._significance = np.zeros((2, len(prior.order)))
        self.used = np.arange(len(prior.order))

    def converge(self, design: Design, threshold: Array | None = None, steps: int = ITERATIONS) -> None:
        """Take steps of MacKay's evidence iteration on the noise and the priors."""
        threshold = self._prior.threshold if threshold is None else threshold
        target = design.targets[:, self._output]
        energy = float(target @ target)
        least = 1e-9 * max(self._size**2, energy / len(target))  # keeps the equations solvable on exact data
        for _ in range(steps):
            used = self.used
            gram, moment = design.gram[np.ix_(used, used)], design.moments[self._output, used]
            root = self.covariance_root(gram, self.variance[used])
            posterior = np.einsum("ij,ij->j", root, root)
            determined = np.maximum(1 - posterior / self.variance[used], 1e-9)  # by the data, not the prior
            w = (root @ moment) @ root / self.noise
            residual = energy - w @ (2 * moment - gram @ w)
            self.noise = max(residual / max(len(target) - determined.sum(), 0.5), least)
            # Under feedback a real effect can look like none, so the terms that are always kept stay free.
            always = self._prior.order[used] == 0
            floor = np.where(always, 1.0, 1e-30) * self._size**2
            self.variance[used] = np.maximum(w**2 / (threshold[used] * determined), floor)
            kept = always | (determined > 1e-5)
            self.weights[used], self._significance[used] = w * kept, w**2 / posterior * kept
            self.used = used[kept]

    def covariance_root(self, gram: Array, variance: Array) -> Array:
        """A matrix whose Gram matrix is the posterior covariance of weights with this prior `variance`."""
        # A prior wider than this would be lost in the rounding of the data's share.
        scale = np.sqrt(np.minimum(variance / self.noise, 1e12 / np.maximum(gram.diagonal(), 1e-12)))
        system = gram * scale * scale[:, None]
        system.flat[:: len(scale) + 1] += 1.0
        factor = dpotrf(system.T, lower=True, overwrite_a=True)[0]
        return dtrtri(factor, lower=True, overwrite_c=True)[0] * (scale * np.sqrt(self.noise))

    def limit(self, design: Design, most: int) -> None:
        """Drop the least significant costly terms, half the excess at a time, until `most` are left."""
        while (excess := np.count_nonzero(costly := self._prior.costly[self.used]) - most) > 0:
            rank = np.argsort(np.where(costly, self._significance[self.used], np.inf))
            self._drop(design, rank[: (excess + 1) // 2])

    def validated(self, design: Design) -> Regression:
        """This regression with the thresholds raised as far as held-out data allows.

        The t-statistic takes errors to be independent and alike. Those of a real log are neither, and lend
        false evidence to terms that then go wild between and beyond the samples.
        """
        order, raised = self._prior.order, self._prior.threshold
        fits, errors = [self], [self._held_out(design)]
        best = errors[0]
        while len(fits) < ITERATIONS and order[fits[-1].used].any() and np.mean(errors[-1] - best) <= 2:
            fits.append(copy.deepcopy(fits[-1]))
            raised = raised * (1 + order)
            fits[-1].converge(design, raised)
            errors.append(fits[-1]._held_out(design))
            best = min(errors, key=np.mean)
        # The simplest fit wins unless it is worse by more than the blocks disagree beyond chance.
        uneven = min(2 * max(best.std(ddof=1) - np.sqrt(8 * BLOCKS / len(design.targets)), 0), 1)
        losses = np.array(errors) - best
        good = losses.mean(axis=1) <= 0.02 + uneven + losses.std(axis=1, ddof=1) / np.sqrt(BLOCKS)
        chosen = fits[np.flatnonzero(good)[-1]]
        chosen.converge(design)
        # The iteration takes long to finish off a term that has lost its evidence.
        chosen._drop(design, np.flatnonzero(order[chosen.used] * (chosen._significance[chosen.used] < 1)))
        return chosen

    def _drop(self, design: Design, places: NDArray[np.intp]) -> None:
        self.weights[self.used[places]], self.used = 0.0, np.delete(self.used, places)
        self.converge(design, steps=1)

    def _held_out(self, design: Design) -> Array:
        """The log of the mean square error on each block of successive samples, when fitted on the others."""
        used, target = self.used, design.targets[:, self._output]
        gram, moment = design.gram[np.ix_(used, used)], design.moments[self._output, used]
        blocks = np.array_split(design.features[:, used], BLOCKS), np.array_split(target, BLOCKS)
        errors = []
        for x, y in zip(*blocks, strict=True):
            root = self.covariance_root(gram - x.T @ x, self.variance[used])
            weights = (root @ (moment - y @ x)) @ root / self.noise
            errors.append(np.sum((y - x @ weights) ** 2) / max(len(y), 1))
        return np.log(np.array(errors) + 1e-9 * self._size**2)
