"""Tune each data-driven peer for one scenario: on the real plant, but on seeds that are never reported."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import product

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.optimize import least_squares

from benchmarks.peers.linear import DeePc, LinearMpc, windows
from benchmarks.scenario import Scenario, Trial, input_box
from lpc_ros.sim.loop import Policy
from lpc_ros.sim.pid import Pid

SEEDS = (1000, 1001, 1002)
TICKS = 300  # longer runs are cut here
LOST = 1e3  # residual per tick and signal of a run that diverged

Maker = Callable[[Trial], Policy]


def _residuals(scenario: Scenario, trials: Sequence[Trial], make: Maker) -> np.ndarray:
    """Terms whose squares sum to the closed-loop cost. With `offset_free`, moves of the input are charged."""
    terms = []
    for trial in trials:
        settings, run = trial.settings, scenario.play(trial, make(trial), TICKS)
        effort = np.diff(run.u, axis=0, prepend=0) if settings.offset_free else run.u
        rows = np.hstack(
            [(run.x - run.r) * np.sqrt(settings.state_weight), effort * np.sqrt(settings.input_weight)]
        )
        missing = max(min(TICKS, scenario.plant(trial.seed).ticks) - len(rows), 0)
        terms.append(np.pad(rows.clip(-LOST, LOST), ((0, missing), (0, 0)), constant_values=LOST))
    return np.concatenate(terms).ravel()


def _best(scenario: Scenario, peer: type, *grids: Sequence) -> Maker:
    trials = [scenario.trial(seed) for seed in SEEDS]
    makers = [lambda t, values=values: peer(t.settings, t.data, *values).step for values in product(*grids)]
    return min(makers, key=lambda make: np.sum(_residuals(scenario, trials, make) ** 2))


@cache
def tuned_linear_mpc(scenario: Scenario) -> Maker:
    observer_gains = (0.05, 0.2, 0.6) if scenario.switches.get("offset_free") else (0.0,)
    return _best(scenario, LinearMpc, (None, 0.99, 0.9), observer_gains)


@cache
def tuned_deepc(scenario: Scenario) -> Maker | None:
    """None where the data has too few unbroken windows for a Hankel matrix of full row rank."""
    trial = scenario.trial(SEEDS[0])
    history, horizon = trial.settings.history, trial.settings.horizon
    length = history + horizon
    if len(windows(trial.data, length)) <= length * trial.data.u.shape[1] + trial.data.x.shape[1]:
        return None
    shapes = (history, horizon), (history + 2, horizon), (history, horizon // 3)
    integral_gains = (0.01, 0.03, 0.1) if trial.settings.offset_free else (0.0,)
    return _best(scenario, DeePc, (1e-1, 1e1, 1e3, 1e6), shapes, integral_gains)


def _limited_pid(trial: Trial, gains: np.ndarray) -> Policy:
    """PID from every state to every input. The integral stands still while an input is at its limit."""
    (kp, ki, kd), (low, high) = gains, input_box(trial.settings)
    pd, integral = Pid(kp, np.zeros_like(ki), kd), np.zeros(len(low))

    def step(x: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        change = -ki @ (x - ahead[0])
        wanted = pd.step(x, ahead) + integral + change
        command = np.clip(wanted, low, high)
        integral[:] += np.where((wanted - command) * change > 0, 0.0, change)
        return command

    return step


def _lqr_gain(trial: Trial) -> np.ndarray:
    data, n = trial.data, trial.data.x.shape[1]
    fit = np.linalg.lstsq(np.column_stack([data.x, data.u, np.ones(len(data))]), data.x_next, rcond=None)[0]
    a, b, r = fit[:n].T, fit[n:-1].T, np.diag(trial.settings.input_weight)
    p = solve_discrete_are(a, b, np.diag(trial.settings.state_weight), r)
    return np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)


@cache
def tuned_pid(scenario: Scenario) -> Maker:
    """All gains are optimised for closed-loop cost, starting from multiples of the data's LQR gain."""
    trials = [scenario.trial(seed) for seed in SEEDS]
    lqr = _lqr_gain(trials[0])
    unit = np.abs(lqr).max() * np.array([1.0, 0.05, 1.0])[:, None, None]

    def maker(scaled: np.ndarray) -> Maker:
        # Shifted by one because the finite differences are relative, and must span a sensor's quantisation.
        return lambda t: _limited_pid(t, unit * (scaled.reshape(3, *lqr.shape) - 1))

    def residuals(scaled: np.ndarray) -> np.ndarray:
        return _residuals(scenario, trials, maker(scaled))

    starts = [
        (np.stack([p * lqr, p * i * lqr, 0 * lqr]) / unit + 1).ravel()
        for p in (1, 0.5, 0.25, 0.1)
        for i in (0, 0.05)
    ]
    starts.sort(key=lambda scaled: np.sum(residuals(scaled) ** 2))
    fits = [least_squares(residuals, start, diff_step=1e-2, ftol=1e-3, max_nfev=30) for start in starts[:2]]
    return maker(min(fits, key=lambda fit: fit.cost).x)
