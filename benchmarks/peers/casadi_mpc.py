"""CasADi's solvers on the true-model problem: IPOPT, and a compiled SQP."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import casadi
import numpy as np

from benchmarks.scenario import input_box
from lpc_ros.control.settings import Settings
from lpc_ros.sim.loop import Policy
from lpc_ros.sim.plants import Plant
from lpc_ros.sim.true_model import residuals, rollout

QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
WARM = {"ipopt.warm_start_init_point": "yes", "ipopt.mu_init": 1e-4}
TOLERANCE = 1e-4  # of the SQP, on the gradient: loose, which favours it
NATIVE = ["-O2", "-march=native"]  # the peers are compiled for this very machine

# The plants call np.sin on single symbols, which means the same in each of CasADi's NumPy modes.
warnings.filterwarnings("ignore", r"\s*casadi: a numpy function", FutureWarning)


@contextmanager
def scratch_folder() -> Iterator[None]:
    """Work in a temporary folder, since the code generators write into the current one."""
    before = os.getcwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            yield
        finally:
            os.chdir(before)


def _vectors(name: str, size: int, count: int) -> list[casadi.SX]:
    return casadi.horzsplit(casadi.SX.sym(name, size, count))


def ipopt_mpc(plant: Plant, settings: Settings) -> Policy:
    """Single shooting, solved by IPOPT from the last plan shifted by one tick. Input limits only."""
    n, m, horizon = len(plant.start), len(plant.input_weight), settings.horizon
    (start, *targets), inputs = _vectors("r", n, horizon + 1), _vectors("u", m, horizon)
    cost = casadi.sumsqr(casadi.vcat(residuals(plant, rollout(plant, start, inputs), inputs, targets)))
    problem = {"x": casadi.vcat(inputs), "p": casadi.vertcat(start, *targets), "f": cost}
    solver = casadi.nlpsol("mpc", "ipopt", problem, QUIET | WARM)
    low, high = input_box(settings)
    lower, upper = (casadi.DM(np.tile(limit, horizon)) for limit in (low, high))
    guess = np.zeros((horizon, m))

    def step(x: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        solution = solver(x0=guess.ravel(), p=np.append(x, ahead[1:]), lbx=lower, ubx=upper)
        plan = solution["x"].full().reshape(guess.shape)
        guess[:-1], guess[-1] = plan[1:], plan[-1]
        return np.clip(plan[0], low, high)

    return step


class _Compiled:
    """A solver with compiled functions, called on fixed arrays: converting them would outlast a solve."""

    def __init__(self, plugin: str, problem: dict, options: dict) -> None:
        jit = {"jit": True, "compiler": "shell", "jit_cleanup": False}
        jit["jit_options"] = {"flags": NATIVE, "cleanup": False}
        lean = {"print_time": False, "calc_lam_p": False, "error_on_fail": False}
        with scratch_folder():
            solver = casadi.nlpsol("mpc", plugin, problem, jit | lean | options)
        self._buffer, self.solve = solver.buffer()
        self.given = {name: np.zeros(solver.nnz_in(name)) for name in solver.name_in()}
        self.found = {name: np.zeros(solver.nnz_out(name)) for name in solver.name_out()}
        for arrays, bind in ((self.given, self._buffer.set_arg), (self.found, self._buffer.set_res)):
            for i, array in enumerate(arrays.values()):
                bind(i, memoryview(array))


class Sqp(_Compiled):
    """Single shooting, by Gauss-Newton SQP on DAQP until it converges. Input limits only."""

    def __init__(self, plant: Plant, settings: Settings) -> None:
        n, m, horizon = len(plant.start), len(plant.input_weight), settings.horizon
        (start, *targets), inputs = _vectors("r", n, horizon + 1), _vectors("u", m, horizon)
        terms = casadi.vcat(residuals(plant, rollout(plant, start, inputs), inputs, targets))
        plan, known, scale = casadi.vcat(inputs), casadi.vertcat(start, *targets), casadi.SX.sym("scale")
        slopes = casadi.jacobian(terms, plan)
        arguments = [plan, known, scale, casadi.SX.sym("multipliers", 0)]
        options = {
            "hess_lag": casadi.Function("nlp_hess_l", arguments, [2 * scale * slopes.T @ slopes]),
            "qpsol": "daqp",
            "qpsol_options": {"error_on_fail": False},
            "tol_du": TOLERANCE,
        } | dict.fromkeys(["print_header", "print_iteration", "print_status"], False)
        super().__init__("sqpmethod", {"x": plan, "p": known, "f": casadi.sumsqr(terms)}, options)
        self.given["lbx"][:], self.given["ubx"][:] = np.tile(input_box(settings), horizon)
        self._known = self.given["p"].reshape(-1, n)
        self._guess, self._plan = self.given["x0"].reshape(-1, m), self.found["x"].reshape(-1, m)

    def restart(self) -> Policy:
        self._guess[:] = 0
        return self.step

    def step(self, x: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        self._known[:] = ahead
        self._known[0] = x
        self.solve()
        self._guess[:-1] = self._plan[1:]
        self._guess[-1] = self._plan[-1]
        return self._plan[0].copy()
