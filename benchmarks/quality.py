"""Every controller gets the same data, weights, limits, horizon and sensor noise, and lpc_ros runs on its
defaults otherwise. Each peer is tuned on the real plant, but on other seeds. The cost is the sum of e'Qe +
u'Ru on the true state, over that of MPC with the true model, which can be beaten because its horizon is
finite. The noise, in the data and in the loop, is 1% of each state's standard deviation.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

from benchmarks import plants
from benchmarks.comparison import Table, cost_ratio, explore, report
from benchmarks.scenario import Scenario
from lpc_ros.sim.collect import collect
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


TABLES = (
    Table(
        "From 200 independent samples:",
        cost_ratio,
        {f"{name}-samples": sampled(*task, 200, noise=NOISE) for name, task in TASKS.items()},
        controllers=("lpc", "linear", "pid"),
    ),
    Table(
        "From five closed-loop runs of 40 ticks:",
        cost_ratio,
        {f"{name}-trajectories": from_trajectories(name) for name in FEEDBACK},
    ),
)


def run(quick: bool = False) -> str:
    return report(TABLES, quick)


if __name__ == "__main__":
    explore(TABLES)
