"""The compiled model and filter, against plain NumPy and finite differences."""

import copy

import numpy as np
import pytest
from scipy.linalg import block_diag

from lpc_ros import Transitions
from lpc_ros.control.cost import wrap
from lpc_ros.control.learning._dynamics import Dynamics
from lpc_ros.control.learning._filter import Filter
from lpc_ros.control.learning.fit import fit
from lpc_ros.control.learning.model import Model
from testbed.toys import close_loop

NOISE = 0.003


def pendulum(x, u):
    rate = 0.9 * x[1] - 0.3 * np.sin(x[0]) - 0.05 * np.tanh(5 * x[1]) + 0.3 * u[0]
    return np.array([x[0] + 0.1 * x[1], rate])


def model_of_a_pendulum(history, angles=()):
    rng = np.random.default_rng(0)
    states, inputs = close_loop(lambda *_: rng.uniform(-2, 2, 1), pendulum, [0, 0], 300)
    states += NOISE * rng.normal(size=states.shape)
    return fit(Transitions.from_trajectory(states, inputs), history, angles)[:2]


def features(model, z):
    """φ (n, F) of the window z, as `Features` describes it."""
    f, angles = model.features, model.features.m + model.features.angles
    ticks = z.reshape(-1, f.m + f.n).copy()
    ticks[1:, f.m :] = wrap(ticks[:-1, f.m :] - ticks[1:, f.m :], list(f.angles))
    ticks[0, angles] = np.sin(z[angles] - f.heading)
    raw = np.append(ticks, np.cos(z[angles] - f.heading))
    used = [list(term) for term in model.terms[model.fitted[:, len(raw) :] != 0]]
    powers = np.array([max(2, *(term.count(c) for term in used)) for c in range(len(raw))])
    variables, reach = (raw - f.centre) * f.gain, (f.high - f.low) * (4 ** (1 / powers) - 1) / 2
    signs = np.tanh((raw * f.gain)[f.sign_of] * f.sign_gain)
    factors = np.r_[variables.clip(f.low - reach, f.high + reach), signs, 1.0]
    return np.hstack([np.tile(variables, (f.n, 1)), factors[model.terms].prod(axis=2)])


def predict(model, z, weights, load):
    return z[1:3] + load + np.sum(weights * features(model, z), axis=1)


def jacobian(function, point, step=1e-6):
    shifts = step * np.eye(len(point))
    return np.transpose([function(point + each) - function(point - each) for each in shifts]) / (2 * step)


@pytest.mark.parametrize(("history", "angles"), [(0, ()), (2, ()), (1, (0,))])
def test_predictions_and_their_derivatives(history, angles):
    model, windows = model_of_a_pendulum(history, angles)
    model.weights[:] = np.random.default_rng(0).normal(size=model.weights.shape)
    points = np.vstack([windows[::60], 5 * windows[7::60]])  # some beyond the reach of the products
    plain = lambda z: predict(model, z, model.weights, model.load)  # noqa: E731
    np.testing.assert_allclose(Dynamics(model).next_states(points), list(map(plain, points)), rtol=1e-10)
    expected = [jacobian(plain, z) for z in points]
    np.testing.assert_allclose(Dynamics(model).jacobians(points), expected, rtol=1e-5, atol=1e-5)


def textbook_filter(model, seen, inputs):
    """The extended Kalman filter over s = [x_k, x_k-1, load, weights]: yields s and P after each reading."""
    s = np.r_[seen[1], seen[0], model.load, model.weights.ravel()]
    P = block_diag(*np.r_[model.noise[0], model.noise[0], model.load_variance], *model.covariance)
    mix = np.eye(len(s))
    mix[4:6, 6:] = -block_diag(*model.typical)  # the log gives the load plus the typical step
    P, Q = mix @ P @ mix.T, np.diag(np.r_[model.noise[1], 0, 0, model.noise[2], 0 * s[6:]])
    for y, u, u_before in zip(seen[2:], inputs[1:], inputs, strict=False):

        def advance(s, u=u, u_before=u_before):
            z = np.r_[u, s[:2], u_before, s[2:4]]
            return np.r_[predict(model, z, s[6:].reshape(2, -1), s[4:6]), s[:2], s[4:]]

        A = jacobian(advance, s)
        s, P = advance(s), A @ P @ A.T + Q
        K = P[:, :2] @ np.linalg.inv(P[:2, :2] + np.diag(model.noise[0]))
        s, P = s + K @ (y - s[:2]), P - K @ P[:2]
        yield s, P


def take(estimator, y, u):
    estimator.update() if estimator.compare(y) else estimator.restart()
    estimator.apply(u)


def swinging(ticks):
    rng = np.random.default_rng(1)
    states, inputs = close_loop(lambda *_: rng.uniform(-2, 2, 1), pendulum, [0.3, 0], ticks)
    return states[:-1] + NOISE * rng.normal(size=(ticks, 2)), inputs


@pytest.mark.parametrize("learns", [False, True])
def test_it_is_the_extended_kalman_filter(learns):
    model, (seen, inputs) = model_of_a_pendulum(1)[0], swinging(12)
    # Ours leaves out the covariance between two states' weights, so only one state's are uncertain here.
    model.covariance[:] *= np.reshape([0, learns], (2, 1, 1))
    plain, size = textbook_filter(copy.deepcopy(model), seen, inputs), model.weights.shape[1]
    ours = Filter(model, model.noise, np.inf, walk=0 * model.weights if learns else None)
    for k, (y, u) in enumerate(zip(seen, inputs, strict=True)):
        take(ours, y, u)
        if k > 1:
            s, P = next(plain)
            found = np.r_[ours.window[[1, 2, 4, 5]], model.load, model.weights.ravel()]
            np.testing.assert_allclose(found, s, atol=1e-7)
            np.testing.assert_allclose(model.covariance[1], P[-size:, -size:], atol=1e-9)
    assert (np.abs(model.weights - model.fitted).max() > 1e-3) == learns


def test_without_news_the_weights_variance_walks_to_its_limit():
    model, (seen, inputs) = model_of_a_pendulum(0)[0], swinging(101)
    model.covariance[:] = 0
    estimator = Filter(model, model.noise * [[1e20], [1], [1]], 4, walk=1 + 0 * model.weights, rate=1e-3)
    for y, u in zip(seen, inputs, strict=True):
        take(estimator, y, u)
    np.testing.assert_allclose(model.covariance.diagonal(0, 1, 2), 1 - 0.999**100, rtol=2e-3)


@pytest.mark.parametrize("jump", [1, 0.01])
def test_an_outlier_counts_as_the_gate_and_moves_the_state_by_its_share(jump):
    model, (seen, inputs) = model_of_a_pendulum(0)[0], swinging(30)
    estimator = Filter(model, model.noise, 4, jump)
    for k, (y, u) in enumerate(zip(seen, inputs, strict=True)):
        assert not estimator.gated
        take(estimator, y + [0, 100 * (k == 29)], u)
    assert estimator.gated and estimator.normalised[1] == pytest.approx(4)
    assert estimator.window[2] - seen[-1, 1] == pytest.approx(100 * jump, rel=0.02)


BAD_VECTORS = [np.zeros(5), np.zeros((2, 1)), np.zeros(4)[::2], np.zeros(2, np.float32), np.zeros(0), None]


@pytest.mark.parametrize("bad", BAD_VECTORS)
def test_arrays_of_the_wrong_shape_stride_or_type_are_refused(bad):
    model = model_of_a_pendulum(1)[0]
    estimator, dynamics = Filter(model, model.noise, 4), Dynamics(model)
    for call in (
        estimator.compare,
        estimator.apply,
        dynamics.next_states,
        dynamics.jacobians,
        dynamics.take_in,
    ):
        with pytest.raises((TypeError, ValueError)):
            call(bad)


@pytest.mark.parametrize(
    "damage",
    [lambda a: a[..., :-1], lambda a: a[None], lambda a: np.full(a.shape, np.nan), lambda a: a.astype(str)],
)
def test_a_damaged_model_is_refused(damage):
    arrays = model_of_a_pendulum(1, (0,))[0].arrays()
    for name in set(arrays) - {"n", "m", "terms"}:
        with pytest.raises(ValueError, match="damaged"):
            Model.from_arrays(arrays | {name: damage(arrays[name])})


@pytest.mark.parametrize("name", ["terms", "angles", "noise", "gain", "high"])
def test_a_model_with_impossible_values_is_refused(name):
    arrays = model_of_a_pendulum(1, (0,))[0].arrays()
    with pytest.raises(ValueError, match="out of range|negative"):
        Model.from_arrays(arrays | {name: arrays[name] - 1000})
