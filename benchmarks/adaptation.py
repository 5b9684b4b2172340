"""Van der Pol meets trouble that its data knows nothing of. Data, noise and the tuning of peers are as for
the small plants. Least squares + MPC has a disturbance observer, and may learn online with forgetting.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import plants
from benchmarks.comparison import Table, explore, ours, report, yardstick
from benchmarks.quality import NOISE, sampled, within
from benchmarks.scenario import Scenario
from lpc_ros.sim.loop import Run, simulate
from lpc_ros.sim.plants import Plant
from lpc_ros.sim.references import constant

VDP = plants.VAN_DER_POL
STEP = replace(VDP, start=(0.0, 0.0), reference=constant([1.0, 0.0]), ticks=300)
ORBIT = 63  # ticks in one turn of Van der Pol's reference
EVENT = 100  # the tick of the load step, the change of gain and the glitch


def offset_free(title: str, delay: int, load: float, noise: float = 0.0) -> Scenario:
    return Scenario(
        title,
        lambda _: plants.delayed(STEP, delay, load, load_from=EVENT),
        partial(
            plants.record_under_feedback, VDP, gain=(0.0, 0.2), dither=0.5, starts=(1.5, 1.5), delay=delay
        ),
        {"offset_free": True, "history": delay, **within(2.0)},
        noise,
    )


def steady_percent(_scenario: Scenario, _seed: int, run: Run) -> float:
    """The mean error of the last 100 ticks, in which noise averages out, over the reference step of 1."""
    return 100 * np.abs(np.mean((run.x - run.r)[-100:], axis=0)).max()


def last_orbit_ratio(scenario: Scenario, seed: int, run: Run) -> float:
    mine, true = (np.linalg.norm((each.x - each.r)[-ORBIT:]) for each in (run, yardstick(scenario, seed)))
    return mine / true


WEAKENED = replace(VDP, dynamics=lambda x, u: VDP.dynamics(x, u / 2))
halved = partial(
    sampled, plant=replace(VDP, ticks=EVENT + 100 + ORBIT), switches={}, samples=200, change=(EVENT, WEAKENED)
)
ON_ORBIT = replace(VDP, start=(0.0, 1.0), ticks=2 * ORBIT)


def troubled(title: str, actuator: Callable[[np.ndarray, int], np.ndarray]) -> Scenario:
    """Van der Pol behind an `actuator` of the command and the tick, which the data knows nothing of."""

    def plant(_seed: int) -> Plant:
        now = count()
        return replace(ON_ORBIT, ticks=300, dynamics=lambda x, u: VDP.dynamics(x, actuator(u, next(now))))

    return replace(sampled(title, VDP, within(2.0), 200), plant=plant)


def rms_error(_scenario: Scenario, _seed: int, run: Run) -> float:
    return np.sqrt(np.mean((run.x - run.r) ** 2))


TABLES = (
    Table(
        "Steady error in % of a reference step, with `offset_free`. The load is 1.5 times the holding input:",
        steady_percent,
        {
            "delay": offset_free("3 ticks of delay, `history: 3`", 3, 0.0),
            "load": offset_free("Load step", 0, -0.3),
            "delay-load-noisy": offset_free("Delay, load step and 1% noise", 3, -0.3, NOISE),
        },
        controllers=("lpc", "linear"),
        digits=2,
    ),
    Table(
        "RMS error in one turn of the reference, over that of true-model MPC, which is told the new gain and "
        "spared the glitch:",
        last_orbit_ratio,
        {
            "halved-clean": halved("100 ticks after the input's gain halves"),
            "halved-noisy": halved("… with 1% noise", noise=NOISE),
            "glitch": sampled(
                "20 ticks after a reading is off by ten standard deviations of the data",
                replace(ON_ORBIT, ticks=40 + ORBIT),
                within(2.0),
                200,
                noise=NOISE,
                glitch=20,
            ),
        },
        controllers=("lpc", "frozen", "linear"),
        digits=2,
    ),
    Table(
        "RMS error over 300 ticks with clean sensors:",
        rms_error,
        {
            "trouble-dead-zone": troubled("Dead zone of ±0.1", lambda u, _: u - np.clip(u, -0.1, 0.1)),
            "trouble-sway": troubled("Swaying load", lambda u, tick: u + 0.2 * np.sin(0.15 * tick)),
            "trouble-gusts": troubled("Gusts of 14 ticks", lambda u, tick: u + 0.4 * (tick % 100 > 85)),
            "trouble-drift": troubled("Gain fading to half", lambda u, tick: u * (1 - tick / 600)),
            "trouble-off": troubled("Motor off for 11 ticks", lambda u, tick: u * (not 100 < tick < 112)),
        },
        controllers=("lpc", "frozen", "linear"),
    ),
)


def cost_of_staying(ticks: int, seed: int = 0) -> float:
    """The cost of a noisy step from (2, -1) to the origin after a long stay there, over that before."""
    plant = replace(VDP, reference=constant([0.0, 0.0]), ticks=100)
    trial = sampled("", plant, {}, 200, noise=NOISE).trial(seed)
    controller = ours(trial)
    step = partial(simulate, plant, controller.step, noise=trial.noise, seed=seed)
    with threadpool_limits(1):
        before = step()
        step(ticks, after=before)
        controller.interrupt()  # the jump back to the start is no transition of the plant
        after = step()
    costs = [each.cost(plant.state_weight, plant.input_weight) for each in (before, after)]
    return costs[1] / costs[0]


def run(quick: bool = False) -> str:
    ticks = 2000 if quick else 100_000
    return (
        f"{report(TABLES, quick)}\n\nAfter {ticks:,} ticks at a noisy setpoint, a step costs "
        f"{cost_of_staying(ticks):.3f} times what it did before (one seed)."
    )


if __name__ == "__main__":
    explore(TABLES)
