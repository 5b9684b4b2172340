"""The compiled arithmetic of `method: direct` against plain NumPy, and what it refuses."""

from dataclasses import replace

import numpy as np
import pytest

from lpc_ros import Controller, Settings, Transitions
from lpc_ros.cli.paper.examples import pose
from lpc_ros.control.basis import monomials
from lpc_ros.control.direct.features import Expansion, distinct_products
from lpc_ros.control.direct.fit import Fitter
from lpc_ros.control.direct.kernel import Derivatives, Fit, Points, Products, Stages, sample_weights
from lpc_ros.control.direct.method import ERROR_DECAY, INPUT_MARGIN, Direct
from lpc_ros.control.solver import OCP, GradientDescent


def evaluate(terms, z):
    return np.array([np.prod(z[list(term)], axis=0) for term in terms])


def iterate(solver, gram, moment, start, mass):
    """The solver's own iterations on wᵀ gram w - 2 moment·w, with the Hessian scaled to an even diagonal."""
    scale = gram.diagonal() ** -0.5
    hessian, offset = 2 * mass * np.outer(scale, scale) * gram, 2 * mass * scale * moment
    return scale * solver.minimise(lambda z: hessian @ z - offset, hessian, start / scale, trace=True).trace


def plain_pass(method, pool, cost, x, reference):
    """Algorithm 1 for one input: the command, the cost, and the critics' and the actors' iterations."""
    design, solver, terms = method.design, method.solver, method.design.tracking
    z, after = design.scale(np.hstack([pool.x, pool.u])), design.scale(pool.x_next)
    before, now, r, unit = z[:-1], design.scale(x[None]), design.scale(reference), design.cost_unit(cost)
    path = r + ERROR_DECAY ** np.arange(r.shape[1]) * (now - r[:, :1])
    phi, theta, degrees = (
        evaluate(terms.critic, z),
        evaluate(terms.actor, before),
        np.array([len(t) for t in terms.critic]),
    )
    mass = z.shape[1] * (1 + design.width**-2) ** degrees.max() if isinstance(solver, OCP) else 1.0
    effort = cost.R[0, 0] * design.spread[-1] ** 2 / unit
    low, high = np.ravel(design.input_range) / design.spread[-1]
    low, high = low - INPUT_MARGIN * (high - low), high + INPUT_MARGIN * (high - low)

    def state_cost(states, j, weight):
        error = (states - r[:, [j]]).T * design.spread[:-1]
        return np.sum(error @ weight * error, axis=1) / unit

    def parabola(states):
        """The critic as a + b u + c u², from its values at three inputs."""
        below, a, above = (
            w @ evaluate(terms.critic, np.vstack([states, 0 * states[0] + u])) for u in (-1, 0, 1)
        )
        return a, (above - below) / 2, np.maximum((above + below) / 2 - a, 0)

    w, actor, counts, value = (
        np.zeros(len(phi)),
        np.zeros(len(theta)),
        np.zeros(2),
        state_cost(after, -1, cost.S),
    )
    for j in reversed(range(r.shape[1] - 1)):
        squares = np.sum((before - path[:, [j]]) ** 2 + (after - path[:, [j + 1]]) ** 2, axis=0)
        extent = max(np.sort(squares)[design.neighbours * np.sum(degrees <= 2)], 2 * design.width**2)
        weights = (1 + squares / extent) ** -6
        weights /= weights.sum()
        ridge = np.diag(design.ridge * (degrees > 2)) * (weights @ weights)
        critics = iterate(solver, phi * weights @ phi.T + ridge, phi @ (weights * value), w, mass)
        w = critics[-1]
        _, b, c = parabola(before)
        actors = iterate(
            solver, theta * weights * (c + effort) @ theta.T, -theta @ (weights * b) / 2, actor, mass
        )
        actor, states = actors[-1], after if j else now
        counts += len(critics) - 1, len(actors) - 1
        u, (a, b, c) = np.clip(actor @ evaluate(terms.actor, states), low, high), parabola(states)
        value = state_cost(states, j, cost.Q) + effort * u**2 + np.maximum(a + b * u + c * u**2, 0)
    return u * design.spread[-1], value[0] * unit, *counts


@pytest.mark.parametrize(
    "solver", [{}, {"convergence_weight": 1e4}, {"solver": "gradient", "max_iterations": 40}]
)
@pytest.mark.parametrize("width", [0.05, 1.0])
def test_a_tick_and_its_iteration_counts_are_those_of_plain_numpy(solver, width):
    rng = np.random.default_rng(0)
    x, u = rng.uniform(-1, 1, (150, 2)), rng.uniform(-1, 1, (150, 1))
    data = Transitions(x, u, np.sin(x[:, ::-1]) + [0.1, 0.5] * u * (1 + x))
    settings = Settings([[3, 1], [1, 2]], 0.5, [4, 1], horizon=5, method="direct", critic_basis=3, **solver)
    controller = Controller(settings, data)
    design = replace(Direct(settings, controller.pool).design, width=width, ridge=0.01)
    method, reference = Direct(settings, controller.pool, design), rng.uniform(-0.4, 0.4, (6, 2))
    plan = method.solve(pose(controller, x[0], reference))
    command, cost, *iterations = plain_pass(method, controller.pool, controller.cost, x[0], reference)
    assert plan.command == pytest.approx(np.clip(command, *design.input_range))
    assert plan.cost == pytest.approx(cost)
    assert [plan.critic_iterations, plan.actor_iterations] == iterations


def posed(gram, moment):
    fit = Fit(len(moment))
    np.asarray(fit.gram)[:], np.asarray(fit.moment)[:] = gram, moment
    return fit


@pytest.mark.parametrize("solver", [OCP(), OCP(50.0, max_iterations=4), GradientDescent(0.02)])
@pytest.mark.parametrize("samples", [3, 20], ids=["singular", "regular"])
def test_every_iterate_is_the_solvers(solver, samples):
    phi = np.random.default_rng(0).normal(size=(5, samples)) * np.logspace(-3, 3, 5)[:, None]
    gram, moment, traces = phi @ phi.T, phi.sum(axis=1), []
    iterations = Fitter(solver, 2.0, traces).quadratic(posed(gram, moment))
    np.testing.assert_allclose(traces[0], iterate(solver, gram, moment, np.zeros(5), 2.0), rtol=1e-8)
    assert iterations == len(traces[0]) - 1


def expanded(terms, w, x, u, floor, about=None):
    """The critic's expansion in two inputs, evaluated at u."""
    expansion = Expansion(terms, len(x), 2, floor)
    q = expansion.derivatives(
        w, Points(x, x, expansion.basis(x if about is None else np.vstack([x, about])), about)
    )
    return q[0] + np.sum(q[1:3] * u, axis=0) + 0.5 * np.einsum("abk,ak,bk->k", q[3:].reshape(2, 2, -1), u, u)


def test_expansion_in_two_inputs_matches_finite_differences():
    rng = np.random.default_rng(0)
    terms = [term for degree in range(5) for term in monomials(range(4), degree)]
    w, x, u, direction = rng.normal(size=len(terms)), *rng.normal(size=(3, 2, 6))
    near = u + 1e-3 * direction
    expected = w @ evaluate(terms, np.vstack([x, near]))
    np.testing.assert_allclose(expanded(terms, w, x, near, -np.inf, about=u), expected, atol=1e-7, rtol=0)


@pytest.mark.parametrize("term, expected", [((1, 2), [1, 0, 1, 0]), ((0, 1, 2), [1, 0, 0, 1])])
def test_only_the_negative_curvature_is_floored(term, expected):
    """u1 u2 curves up along (1, 1) and down along (1, -1). Times x = -1, it is the other way round."""
    x, u = np.array([[1.0, 1, -1, -1]]), np.array([[1.0, 1, 1, 1], [1, -1, 1, -1]])
    np.testing.assert_allclose(expanded([term], np.ones(1), x, u, 0.0), expected, atol=1e-12)


def points(k=4, n=1, actor_terms=1, features=1, about=None):
    return Points(np.ones((n, k)), np.ones((actor_terms, k)), np.ones((features, k)), about)


def stages(**changes):
    """Two stages of the critic w u², on four samples."""
    given = {
        "derivatives": Expansion([(1, 1)], 1, 1, 0.0).derivatives,
        "products": distinct_products([(1, 1)]),
        "phi": np.ones((1, 4)),
        "ridge": np.zeros(1),
        "actor_ridge": np.zeros(1),
        "weights": np.ones((2, 4)),
        "reference": np.zeros((1, 3)),
        "effort": np.ones(3),
        "bounds": np.array([[-1.0], [1.0]]),
    }
    return Stages(**given | changes)


def test_the_arguments_that_the_refusals_start_from_are_accepted():
    made = stages()
    made.pose_critic(1)
    made.pose_actor(1, points())
    made.set_state_cost(2, points(), np.eye(1))
    made.add_actor_cost(points())
    assert list(made.value) == [2.0] * 4


@pytest.mark.parametrize(
    "call",
    [
        lambda: Products([[0, 1]], [[0]]),
        lambda: Products([[0, 0]], [[0, 0]]),
        lambda: Derivatives([[3, 0, 0]], [1], 1, 1, 1, 0, True),
        lambda: Derivatives([[0, 0, 0]], [1, 1], 1, 1, 1, 0, True),
        lambda: Derivatives([[0, 0, 0]], [1], 1, 1, 1, 0, True)(np.ones(2), points()),
        lambda: Points(np.ones((1, 4)), np.ones((1, 3)), np.ones((1, 4))),
        lambda: points(k=0),
        lambda: points(about=np.ones((1, 3))),
        lambda: Fit(0),
        lambda: Fit(2).descend(np.eye(3), 1, 0),
        lambda: sample_weights(points(), points(k=3), np.ones((1, 3)), 1, 1.0),
        lambda: sample_weights(points(), points(), np.ones((2, 3)), 1, 1.0),
        lambda: sample_weights(points(), points(), np.ones((1, 3)), -1, 1.0),
        lambda: stages(phi=np.ones((2, 4))),
        lambda: stages(phi=np.ones((1, 4), dtype=int)),
        lambda: stages(weights=np.ones((2, 5))),
        lambda: stages(weights=np.ones((4, 2)).T),
        lambda: stages(reference=np.ones((1, 2))),
        lambda: stages(effort=np.ones(2)),
        lambda: stages(bounds=np.ones((2, 2))),
        lambda: stages().pose_critic(2),
        lambda: stages().pose_actor(-1, points()),
        lambda: stages().pose_actor(0, points(k=3)),
        lambda: stages().pose_actor(0, points(features=2)),
        lambda: stages().inputs(points(k=5)),
        lambda: stages().inputs(points(actor_terms=2)),
        lambda: stages().set_state_cost(3, points(), np.eye(1)),
        lambda: stages().set_state_cost(0, points(), np.eye(2)),
        lambda: stages().set_state_cost(0, points(n=2), np.eye(2)),
        lambda: stages().add_actor_cost(points(about=np.ones((2, 4)))),
    ],
)
def test_wrong_shapes_strides_types_and_indices_are_refused(call):
    with pytest.raises(ValueError):
        call()


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_values_that_are_not_finite_are_refused(bad):
    for fit in (posed([[1, bad], [bad, 1]], [1, 1]), posed(np.eye(2), [1, bad])):
        with pytest.raises(FloatingPointError):
            fit.rescale(1.0)
    with pytest.raises(FloatingPointError):
        sample_weights(points(), points(), np.array([[0.0, bad]]), 2, 1.0)


@pytest.mark.parametrize("m", [1, 2])
def test_a_state_that_overflows_the_features_is_a_reported_failure(m):
    x, u = np.random.default_rng(0).uniform(-1, 1, (2, 80, m))
    settings = Settings(1, 1, method="direct", critic_basis=3, input_min=-1, input_max=1, learn_online=False)
    controller = Controller(settings, Transitions(x, u, np.sin(x) + u))
    controller.step(x[0])
    assert np.abs(controller.step(np.full(m, 1e200))).max() <= 1
    assert controller.report.failure
