"""Control quality against true-model MPC and the data-driven peers.

Every controller gets the same data, weights, limits, horizon and sensor noise. lpc_ros runs on its defaults
otherwise. The yardstick is CasADi + IPOPT with the plant's equations. Each peer is tuned per scenario, on the
real plant but on other seeds: least squares + MPC for its forgetting and observer, DeePC for its
regularisation and windows, and a PID from every state to every input for all its gains.

The cost is the closed loop's sum of e'Qe + u'Ru on the true state. Noise is Gaussian, 1% of each state's
standard deviation in the data, on the recording and on the live sensor alike. A ratio can fall below 1,
because a finite horizon is not optimal over a whole run.

To run a part: `python -m benchmarks.quality vdp-noisy tclab --seeds 5 --controllers lpc pid`
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from benchmarks import plants
from benchmarks.comparison import Table, cost, cost_ratio, explore, report
from benchmarks.scenario import Scenario
from lpc_ros.sim.collect import collect
from lpc_ros.sim.loop import Run
from lpc_ros.sim.plants import LINEAR, NONLINEAR, Plant

NOISE = 0.01


def within(*limit: float) -> dict[str, Any]:
    return {"input_min": [-value for value in limit], "input_max": limit}


def sampled(title: str, plant: Plant, switches: Mapping, samples: int, **rest: Any) -> Scenario:
    """A scenario whose data are independent samples, uniform in the plant's region."""
    return Scenario(
        title, lambda _: plant, partial(collect, plant, samples, episode_steps=1), switches, **rest
    )


TASKS = {
    "linear": ("Linear", LINEAR, {}),
    "nonlinear": ("Nonlinear", NONLINEAR, {}),
    "vdp": ("Van der Pol", plants.VAN_DER_POL, {}),
    "pendulum": ("Torque-limited pendulum", plants.PENDULUM, {"horizon": 20, **within(plants.TORQUE_LIMIT)}),
    "coupled": ("Two coupled inputs at their limits", plants.COUPLED, within(0.5, 0.5)),
}
# The rough controllers under which the closed-loop recordings are made.
FEEDBACK = {
    "linear": {"gain": (3.0, 3.0), "dither": 1.0, "starts": (1.0, 1.0)},
    "nonlinear": {"gain": (0.0, 0.2), "dither": 2.0, "starts": (1.0, 3.0)},
    "vdp": {"gain": (0.2, 0.5), "dither": 1.0, "starts": (2.0, 2.0)},
    "pendulum": {"gain": (20.0, 5.0), "dither": 3.0, "starts": (0.3, 0.3), "limit": plants.TORQUE_LIMIT},
}


def from_trajectories(name: str) -> Scenario:
    title, plant, switches = TASKS[name]
    record = partial(plants.record_under_feedback, plant, **FEEDBACK[name])
    return Scenario(title, lambda _: plant, record, switches, NOISE)


def cost_if_balanced(scenario: Scenario, seed: int, run: Run) -> float:
    """The environment ends an episode when the pole leans 0.2 rad; the rail ends at 1 m."""
    return cost(scenario, seed, run) if np.all(np.abs(run.x[:, :2]) < [1.0, 0.2]) else np.inf


def held_temperature(_scenario: Scenario, _seed: int, run: Run) -> float:
    """Without a setpoint's last 100 s, when a controller with a preview has set off for the next."""
    into_setpoint = run.t % 1200
    return np.abs(run.x - run.r)[(into_setpoint >= 800) & (into_setpoint < 1100)].max()


CART_POLE = Scenario(
    "MuJoCo cart-pole", plants.cart_pole, plants.record_cart_pole, {"horizon": 25, **within(3.0)}
)
TCLAB = Scenario(
    "TCLab",
    plants.heaters,
    plants.record_step_test,
    {"history": 2, "offset_free": True, "input_min": (0.0, 0.0), "input_max": (100.0, 100.0)},
)

TABLES = (
    Table(
        "Cost over true-model MPC, from 30 clean independent samples:",
        cost_ratio,
        {f"{name}-clean": sampled(*task, 30) for name, task in TASKS.items()},
        controllers=("lpc", "linear", "pid"),
    ),
    Table(
        "Cost over true-model MPC, from 200 independent samples with 1% noise:",
        cost_ratio,
        {f"{name}-noisy": sampled(*task, 200, noise=NOISE) for name, task in TASKS.items()},
        controllers=("lpc", "linear", "pid"),
    ),
    Table(
        "Cost over true-model MPC, from five closed-loop runs of 40 ticks with 1% noise:",
        cost_ratio,
        {f"{name}-trajectories": from_trajectories(name) for name in FEEDBACK},
    ),
    Table(
        "Cost of 1,000 steps of Gymnasium's `InvertedPendulum-v5`, from 300 random actions. "
        "A seed is lost if the pole ever leans 0.2 rad or the cart reaches the rail's end:",
        cost_if_balanced,
        {"cart-pole": CART_POLE},
    ),
    Table(
        "Largest error in °C of either reading of `TCLabModel` over five settled minutes at each of two "
        "setpoints, from a 20-minute step test. The sensors read in steps of 0.32 °C:",
        held_temperature,
        {"tclab": TCLAB},
        digits=2,
    ),
)


def run(quick: bool = False) -> str:
    return report(TABLES, quick)


if __name__ == "__main__":
    explore(TABLES)
