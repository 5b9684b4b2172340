"""Nonlinear MPC that is given the plant's equations: the yardstick, and do-mpc."""

import warnings

import casadi
import numpy as np

from benchmarks.scenario import input_box
from lpc_ros.control.settings import Settings
from lpc_ros.sim.loop import Policy
from lpc_ros.sim.plants import Plant

QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
WARM = {"ipopt.warm_start_init_point": "yes", "ipopt.mu_init": 1e-4}
VIOLATION_PRICE = 1e4  # per unit beyond a state limit: the limit is hard wherever it can be met

# The plants call np.sin on single symbols, which means the same in each of CasADi's NumPy modes.
warnings.filterwarnings("ignore", r"\s*casadi: a numpy function", FutureWarning)


def _weighted(weight: np.ndarray, vector: casadi.SX) -> casadi.SX:
    return casadi.dot(casadi.DM(weight), vector**2)


def ipopt_mpc(plant: Plant, settings: Settings) -> Policy:
    """Single shooting in CasADi, solved by IPOPT from the last plan shifted by one tick."""
    n, m, horizon = len(plant.start), len(plant.input_weight), settings.horizon
    start, last = casadi.SX.sym("x", n), casadi.SX.sym("last", m)
    reference, plan = casadi.SX.sym("r", n, horizon + 1), casadi.SX.sym("u", m, horizon)
    state_limits = [
        (sign, index, bound)
        for sign, bounds in ((-1, settings.state_min), (1, settings.state_max))
        for index, bound in enumerate(() if bounds is None else bounds)
        if np.isfinite(bound)
    ]
    slack = casadi.SX.sym("slack", len(state_limits), horizon)

    x, cost, at_most_zero = start, VIOLATION_PRICE * casadi.sum1(casadi.vec(slack)), []
    for j in range(horizon):
        u = plan[:, j]
        x = casadi.vertcat(*plant.dynamics(x, u))
        cost += _weighted(plant.input_weight, u) + _weighted(plant.state_weight, x - reference[:, j + 1])
        at_most_zero += [
            sign * (x[i] - bound) - slack[k, j] for k, (sign, i, bound) in enumerate(state_limits)
        ]
        if settings.input_step_max is not None:
            move = u - (plan[:, j - 1] if j else last)
            at_most_zero += [sign * move - casadi.DM(settings.input_step_max) for sign in (-1, 1)]

    problem = {
        "x": casadi.vec(casadi.vertcat(plan, slack)),
        "p": casadi.vertcat(start, last, casadi.vec(reference)),
        "f": cost,
        "g": casadi.vertcat(*at_most_zero),
    }
    solver = casadi.nlpsol("mpc", "ipopt", problem, QUIET | WARM)
    low, high = input_box(settings)
    lower = casadi.DM(np.tile([*low, *[0.0] * len(state_limits)], horizon))
    upper = casadi.DM(np.tile([*high, *[np.inf] * len(state_limits)], horizon))
    guess, command = np.zeros((horizon, m + len(state_limits))), np.zeros(m)

    def step(x: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        nonlocal guess, command
        parameters = np.concatenate([x, command, ahead.ravel()])
        solution = solver(x0=guess.ravel(), p=parameters, lbx=lower, ubx=upper, ubg=0)
        stages = solution["x"].full().reshape(guess.shape)
        guess, command = np.vstack([stages[1:], stages[-1]]), np.clip(stages[0, :m], low, high)
        return command

    return step


def do_mpc_controller(plant: Plant, settings: Settings) -> Policy:
    """The same problem without limits, set up as do-mpc's documentation does for a discrete model."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about optional features that are not installed
        import do_mpc

    n, m = len(plant.start), len(plant.input_weight)
    model = do_mpc.model.Model("discrete")
    x, u = model.set_variable("_x", "x", (n, 1)), model.set_variable("_u", "u", (m, 1))
    reference = model.set_variable("_tvp", "r", (n, 1))
    model.set_rhs("x", casadi.vertcat(*plant.dynamics(x, u)))
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=settings.horizon, t_step=plant.dt, store_full_solution=False, nlpsol_opts=QUIET)
    tracking = _weighted(plant.state_weight, x - reference)
    mpc.set_objective(mterm=tracking, lterm=tracking + _weighted(plant.input_weight, u))
    mpc.set_rterm(u=0.0)
    preview = mpc.get_tvp_template()
    mpc.set_tvp_fun(lambda _: preview)
    mpc.setup()
    mpc.x0 = np.array(plant.start)
    mpc.set_initial_guess()

    def step(state: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        preview.master = casadi.DM(ahead.ravel())
        return mpc.make_step(state[:, None]).ravel()

    return step
