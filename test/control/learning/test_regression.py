"""The parts of the fit, against dense linear algebra and against data whose make-up is known."""

import numpy as np
import pytest

from lpc_ros.control.learning.noise import Whitener, noise_levels
from lpc_ros.control.learning.regression import Design, Prior, Regression


def regress(features, target, always):
    order = (np.arange(features.shape[1]) >= always).astype(np.intp)
    prior = Prior(np.ones(len(order)), order, 1.0 + 2 * order, order > 0)
    design, regression = Design(features, target[:, None]), Regression(0, target.std(), prior)
    regression.converge(design, steps=20)
    return regression.validated(design)


def test_with_ample_data_it_is_least_squares():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(2000, 5)) @ rng.normal(size=(5, 5))
    target = features @ rng.normal(size=5) + 0.1 * rng.normal(size=2000)
    found, (weights, squares, *_) = (
        regress(features, target, 5),
        np.linalg.lstsq(features, target, rcond=None),
    )
    np.testing.assert_allclose(found.weights, weights, atol=1e-3)
    assert found.noise == pytest.approx(squares[0] / 1995, rel=1e-3)
    root = found.covariance_root(features.T @ features, found.variance)
    np.testing.assert_allclose(root.T @ root, found.noise * np.linalg.inv(features.T @ features), rtol=0.01)


def test_it_finds_the_few_terms_that_matter():
    rng = np.random.default_rng(0)
    features, weights = rng.normal(size=(200, 60)), np.zeros(60)
    weights[[0, 1, 17, 42]] = 1, -2, 0.3, -0.1
    found = regress(features, features @ weights + 0.05 * rng.normal(size=200), 2)
    assert {0, 1, 17, 42} <= set(found.used) and len(found.used) < 15
    np.testing.assert_allclose(found.weights, weights, atol=0.015)


def test_whitening_inverts_the_covariance_of_the_errors():
    count, sensor, load = 12, 0.4, 0.2
    step = np.diff(np.eye(count + 1), axis=0)
    walk = np.tril(np.ones((count, count)))
    covariance = sensor * step @ step.T + (1 - sensor) * np.eye(count) + load * walk @ walk.T
    whitening = Whitener(np.arange(count) > 0, sensor, load)(np.eye(count))
    np.testing.assert_allclose(whitening @ covariance @ whitening.T, np.eye(count - 1), atol=1e-10)


def test_sensor_state_and_load_noise_are_told_apart():
    rng, A = np.random.default_rng(0), np.array([[1, 0.1], [-0.2, 0.9]])
    levels = np.array([[0.5, 2.0], [0.4, 1.0], [0.05, 0.2]])
    sensor, state, load = levels[:, None] * rng.normal(size=(3, 20001, 2))
    errors = sensor[1:] - sensor[:-1] @ A.T + state[1:] + np.cumsum(load[1:], axis=0)
    np.testing.assert_allclose(np.sqrt(noise_levels(errors, A[None])), levels, rtol=0.15)
