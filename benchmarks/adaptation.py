"""Delay, load, a plant that changes, a glitch, planned limits, and a long stay at a noisy setpoint.

Data, noise, cost and the tuning of peers are as for control quality. Against `offset_free` stand least
squares + MPC with a disturbance observer, and DeePC with integral action; least squares + MPC may also learn
online with forgetting. Neither plans for state or step limits, so those are set against true-model MPC alone.

To run a part: `python -m benchmarks.adaptation delay halved --seeds 5 --controllers lpc linear`
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import plants
from benchmarks.comparison import Table, cost_ratio, explore, ours, report, yardstick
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


def overshoot_percent(scenario: Scenario, _seed: int, run: Run) -> float:
    """How far a state ever goes beyond its limit, over that limit."""
    return 100 * max(np.max(np.abs(run.x) / scenario.switches["state_max"]) - 1, 0.0)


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


SPEED_LIMIT = {"state_min": (-np.inf, -0.8), "state_max": (np.inf, 0.8)}
STATE_LIMITS = {
    "state-limit": sampled(
        "Van der Pol, x₂ within ±0.8", replace(ON_ORBIT, start=(0.0, 0.0)), SPEED_LIMIT, 200
    ),
    "state-limit-coupled": sampled(
        "Coupled inputs, x₁ within ±1.2",
        replace(plants.COUPLED, start=(0.0, 0.0)),
        {"state_min": (-1.2, -np.inf), "state_max": (1.2, np.inf), **within(0.5, 0.5)},
        200,
    ),
}

TABLES = (
    Table(
        "Steady error in % of a reference step on Van der Pol, with `offset_free`, from five closed-loop "
        "runs of 40 ticks. The load is one and a half times the input that holds the reference:",
        steady_percent,
        {
            "delay": offset_free("3 ticks of delay, `history: 3`", 3, 0.0),
            "load": offset_free("Load step", 0, -0.3),
            "delay-load-noisy": offset_free("Delay, load step and 1% noise", 3, -0.3, NOISE),
        },
        digits=2,
    ),
    Table(
        "RMS error over that of true-model MPC, in the turn of Van der Pol's reference that starts 100 ticks "
        "after the input gain halves. True-model MPC is told the new gain:",
        last_orbit_ratio,
        {"halved-clean": halved("Clean"), "halved-noisy": halved("1% noise", noise=NOISE)},
        controllers=("lpc", "frozen", "linear"),
        digits=2,
    ),
    Table(
        "The same ratio in the turn that starts 20 ticks after a reading is off by ten standard deviations. "
        "True-model MPC is spared the glitch:",
        last_orbit_ratio,
        {
            "glitch": sampled(
                "1% noise", replace(ON_ORBIT, ticks=40 + ORBIT), within(2.0), 200, noise=NOISE, glitch=20
            )
        },
        controllers=("lpc", "frozen", "linear"),
        digits=2,
    ),
    Table(
        "RMS error over 300 ticks under trouble that no fixed model describes. The sensors are clean, which "
        "tempts learning most:",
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
    Table(
        "Cost over true-model MPC under the same limits, from 200 clean samples:",
        cost_ratio,
        {
            "step-limit": sampled(
                "Van der Pol, `input_step_max: 0.05`",
                replace(VDP, ticks=100),
                {"input_step_max": (0.05,)},
                200,
            ),
            "step-limit-coupled": sampled(
                "Coupled inputs, `input_step_max: 0.1`",
                plants.COUPLED,
                {"input_step_max": (0.1, 0.1), **within(0.5, 0.5)},
                200,
            ),
            **STATE_LIMITS,
        },
        controllers=("lpc",),
    ),
    Table(
        "Largest excursion beyond a soft state limit in those runs, in % of the limit:",
        overshoot_percent,
        STATE_LIMITS,
        controllers=("lpc",),
        digits=2,
    ),
)


def long_stay(ticks: int, seed: int = 0) -> str:
    """The same noisy step from (2, -1) to the origin, before and after a long stay there."""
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
    return (
        f"A step of Van der Pol with 1% noise costs {costs[0]:.2f}. After {ticks:,} ticks at the setpoint, "
        f"the same step costs {costs[1]:.2f}, which is {costs[1] / costs[0]:.3f} times as much (one seed)."
    )


def run(quick: bool = False) -> str:
    return f"{report(TABLES, quick)}\n\n{long_stay(2000 if quick else 100_000)}"


if __name__ == "__main__":
    explore(TABLES)
