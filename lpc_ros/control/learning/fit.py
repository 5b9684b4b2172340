"""The fit of a log: the model that control starts from."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.cost import wrap
from lpc_ros.control.learning import lags, priors
from lpc_ros.control.learning._dynamics import Dynamics
from lpc_ros.control.learning.features import Features, Indices
from lpc_ros.control.learning.model import Model
from lpc_ros.control.learning.noise import likeliest, noise_levels, whiteners
from lpc_ros.control.learning.regression import Design, Prior, Regression
from lpc_ros.control.transitions import Array, Transitions

# Nonlinear terms per state. The filter's work grows with their square. Where the fit keeps fewer than the
# least, the simplest others join them at zero weight, for what the plant shows beyond the log.
LEAST_TERMS, MOST_TERMS = 20, 40
RESOLUTION = 1e-4  # share of a state's typical step below which no log is taken to be exact
LEAST_DRIFT = 1e-6  # of a load's variance per tick over the prediction's: it is averaged over 1,000 ticks
ORDERED = 30  # rows that continue a run, the fewest from which the kinds of noise can be told apart
GLITCHES = 0.1  # the largest share of a log that is left out
GLITCH = 12  # median misses; for Gaussian errors, eight standard deviations
REFITS = 3  # after leaving out glitches, as the worst ones hide the others
POINTS = 50  # of the log, over which slopes are averaged


def fit(
    data: Transitions, history: int, angles: Sequence[int], invariant: Sequence[int] = ()
) -> tuple[Model, Array, Array]:
    """Fit a model without the few samples that it misses by far. The `invariant` states are no regressors.

    Also returns the windows (k, d) that were kept, and their next states (k, n).
    """
    z, x_next = data.windows(history)
    rows, allowed = data.rows_with_past(history), int(GLITCHES * len(z))
    for attempt in range(REFITS + 1):
        follows = data.follows_within(rows)
        features = Features.spanning(z, data.x.shape[1], data.u.shape[1], angles, follows.sum() >= ORDERED)
        model = _fit(z, x_next, follows, features, invariant)
        glitched = _glitches(model, z, x_next, allowed)
        if attempt == REFITS or not 0 < glitched.sum() <= allowed:
            break
        z, x_next, rows, allowed = z[~glitched], x_next[~glitched], rows[~glitched], allowed - glitched.sum()
    return model, z, x_next


def _fit(
    z: Array, x_next: Array, follows: NDArray[np.bool_], features: Features, invariant: Sequence[int]
) -> Model:
    n, m, linear = features.n, features.m, len(features.centre)
    steps = wrap(x_next - z[:, m : m + n], features.angles)
    # A state that never steps borrows its own range.
    size = np.maximum(np.sqrt(np.mean(steps**2, axis=0)), 1e-6 * features.half_range[m:])
    signs = linear + np.arange(len(features.sign_of))[:, None]
    free = ~features.of_states(invariant)
    ticks = lags.acting_ticks(features, _regressors(features, signs, z) * free, steps, follows)
    terms, order = features.candidates(ticks.argmax(axis=0), invariant)
    phi = _regressors(features, terms, z)
    phi[:, :linear] *= free[:linear]
    held = lags.means(features, ticks, phi.shape[1])[:, : m if features.history else 0]
    prior = priors.offline(features, terms, order, follows.sum())
    # The noise models are first compared on few terms, as the others could fit a drifting load away. With
    # no more states than inputs, though, no rate is measured, and only past states can show one.
    basic = prior.order == 0 if n > m else ~prior.costly
    fits = _regress(np.hstack([phi, phi @ held]), steps, follows, prior, size, basic)
    weights = np.array([each.weights for each, _ in fits]) @ np.vstack([np.eye(len(held)), held.T])
    errors = steps - phi @ weights.T

    count = max(LEAST_TERMS, *np.count_nonzero(weights[:, linear:], axis=1))
    chosen = np.argsort(weights[:, linear:] == 0, kind="stable")[:, :count]
    model = _blank(features, terms[chosen])
    model.step_size[:] = size
    model.load[:] = model.fitted_load[:] = errors.mean(axis=0)
    typical, distrust = phi.mean(axis=0), priors.DISTRUST if follows.sum() >= ORDERED else 1.0
    for i, (each, design) in enumerate(fits):
        columns = np.r_[np.arange(linear), linear + chosen[i]]
        model.weights[i] = model.fitted[i] = weights[i, columns]
        model.typical[i] = typical[columns]
        variance = np.where(model.weights[i], each.variance[columns], prior.variance[columns] * size[i] ** 2)
        variance[:linear] = priors.online(features, ticks, weights[i, :linear], size[i]) * free[:linear]
        root = each.covariance_root(design.gram[np.ix_(columns, columns)] / distrust, variance)
        model.covariance[i] = root.T @ root
    _describe_errors(model, z, errors - model.load, follows)
    model.certainty[:] = _certainty(model, z)
    return model


def _regress(
    phi: Array, steps: Array, follows: NDArray[np.bool_], prior: Prior, size: Array, basic: NDArray[np.bool_]
) -> list[tuple[Regression, Design]]:
    """Each state's regression, taking turns with the choice of the noise model that whitens its errors."""
    models = whiteners(follows)
    design = functools.cache(lambda index: Design(models[index](phi), models[index](steps)))
    fits = [Regression(i, each, prior) for i, each in enumerate(size)]
    choice = likeliest(models, steps, phi[:, basic])
    # Strictness comes late, since a term that is dropped does not return.
    for turn, threshold in enumerate([prior.threshold**0, np.sqrt(prior.threshold), prior.threshold]):
        if turn:
            choice = likeliest(models, steps - phi @ np.array([each.weights for each in fits]).T)
        for each, index in zip(fits, choice, strict=True):
            each.converge(design(index), threshold)
    pairs = [(each, design(index)) for each, index in zip(fits, choice, strict=True)]
    for each, whitened in pairs:
        each.limit(whitened, MOST_TERMS)
    return [(each.validated(whitened), whitened) for each, whitened in pairs]


def _describe_errors(model: Model, z: Array, errors: Array, follows: NDArray[np.bool_]) -> None:
    """Set the model's noise levels from its errors (k, n) on the log."""
    n, m, least = model.features.n, model.features.m, (RESOLUTION * model.step_size) ** 2
    slopes = Dynamics(model).jacobians(_sample(z)).mean(axis=0).reshape(n, -1, m + n)[:, :, m:]
    variance = np.mean(errors**2, axis=0) + least
    if (
        follows.sum() >= ORDERED
        and 2 * follows.sum() > len(follows)
        and np.diff(errors, axis=0).any(axis=0).all()
    ):
        model.noise[:] = noise_levels(errors, slopes.transpose(1, 0, 2))
    else:  # a guess: half of each error comes from the sensor
        model.noise[:2] = variance / 2 / (1 + np.sum(slopes.diagonal(0, 0, 2) ** 2, axis=0)), variance / 2
    model.noise[:2] = np.maximum(model.noise[:2], least)
    white = model.noise[0] + np.sum(slopes**2 @ model.noise[0], axis=1) + model.noise[1]
    model.noise[2] = np.maximum(model.noise[2], LEAST_DRIFT * white)
    model.load_variance[:] = np.maximum(variance - white, 0) + variance / len(z)


def _certainty(model: Model, z: Array) -> Array:
    """The typical t-statistic (n, m) of each input's effect on each state, when the input is held."""
    dynamics, f = Dynamics(model), model.features
    points, certainty = _sample(z), np.zeros_like(model.certainty)
    for i in range(f.n):
        before = dynamics.regressors(points, i)
        for j in range(f.m):
            nudge = 1e-3 * f.half_range[j] * (np.arange(f.window) % (f.m + f.n) == j)
            change = dynamics.regressors(points + nudge, i) - before
            variance = np.sum((change @ model.covariance[i]) * change)
            certainty[i, j] = np.sqrt(np.sum((change @ model.weights[i]) ** 2) / max(variance, 1e-300))
    return certainty


def _glitches(model: Model, z: Array, x_next: Array, most: int) -> NDArray[np.bool_]:
    f = model.features
    misses = np.abs(wrap(x_next - Dynamics(model).next_states(z), f.angles))
    steps = np.abs(wrap(x_next - z[:, f.m : f.m + f.n], f.angles))
    bound = np.maximum(GLITCH * np.median(misses, axis=0), np.quantile(steps, 1 - GLITCHES, axis=0) / 2)
    glitched = (misses > np.maximum(bound, 1e-3 * f.half_range[f.m :])).any(axis=1)
    # Among the regressors, a bad reading lies so far out that the fit bends to it instead of missing.
    readings = z.reshape(len(z), -1, f.m + f.n)[:, :, f.m :]
    for reading in x_next[glitched][:most]:
        glitched |= (readings == reading).all(axis=2).any(axis=1)
    return glitched


def _regressors(features: Features, terms: Indices, z: Array) -> Array:
    return Dynamics(_blank(features, np.tile(terms, (features.n, 1, 1)))).regressors(z, 0)


def _sample(z: Array) -> Array:
    """Enough of the windows to take a mean over."""
    return np.ascontiguousarray(z[:: len(z) // POINTS + 1])


def _blank(features: Features, terms: Indices) -> Model:
    """A model with these terms and nothing known. Soft signs that it does not use are left out."""
    count, n = len(features.centre), features.n
    signs = np.unique(terms[terms >= count]) - count
    features = dataclasses.replace(
        features, sign_of=features.sign_of[signs], sign_gain=features.sign_gain[signs]
    )
    terms = np.where(terms >= count, count + np.searchsorted(signs, terms - count), terms)
    size = count + terms.shape[1]
    row = n, size
    shapes: list[Any] = [row, (*row, size), n, n, row, (3, n), row, n, (n, features.m), n]
    return Model(features, terms, *map(np.zeros, shapes))
