"""Put several controllers through the same scenarios and seeds, and tabulate a score."""

import argparse
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import count

import numpy as np
from threadpoolctl import threadpool_limits

import lpc_ros
from benchmarks.peers.casadi_mpc import ipopt_mpc
from benchmarks.peers.tuning import Maker, tuned_deepc, tuned_linear_mpc, tuned_pid
from benchmarks.scenario import Scenario, Trial
from lpc_ros.cli.markdown import markdown_table
from lpc_ros.sim.loop import Run

SEEDS = 5
QUICK_SEEDS = 2


def ours(trial: Trial, **changes: object) -> "lpc_ros.Controller":
    return lpc_ros.Controller(replace(trial.settings, **changes), trial.data)


# name: (column heading, how to get the scenario's maker, or None where the controller cannot use the data)
CONTROLLERS: dict[str, tuple[str, Callable[[Scenario], Maker | None]]] = {
    "lpc": ("lpc_ros", lambda _: lambda trial: ours(trial).step),
    "frozen": (
        "lpc_ros, `learn_online: false`",
        lambda _: lambda trial: ours(trial, learn_online=False).step,
    ),
    "linear": ("Least squares + MPC", tuned_linear_mpc),
    "deepc": ("DeePC", tuned_deepc),
    "pid": ("PID", tuned_pid),
}


@cache
def play(scenario: Scenario, controller: str, seed: int) -> Run | None:
    """The run of one of CONTROLLERS, or None if it cannot use the scenario's data."""
    make, trial = CONTROLLERS[controller][1](scenario), scenario.trial(seed)
    return None if make is None else scenario.play(trial, make(trial))


@cache
def yardstick(scenario: Scenario, seed: int) -> Run:
    """The run of true-model MPC: the same noise but no glitch, and word of a new plant as it takes over."""
    if scenario.glitch is not None:
        return yardstick(replace(scenario, glitch=None), seed)
    if seed and not scenario.noise:
        return yardstick(scenario, 0)  # it uses no data, so nothing depends on the seed
    trial, now = scenario.trial(seed), count()
    before = ipopt_mpc(scenario.plant(seed), trial.settings)
    if scenario.change is None:
        return scenario.play(trial, before)
    tick, after = scenario.change[0], ipopt_mpc(scenario.change[1], trial.settings)
    return scenario.play(trial, lambda x, ahead: (before if next(now) < tick else after)(x, ahead))


Score = Callable[[Scenario, int, Run], float]  # of a seed's run; lower is better


def cost(scenario: Scenario, seed: int, run: Run) -> float:
    plant = scenario.plant(seed)
    return run.cost(plant.state_weight, plant.input_weight)


def cost_ratio(scenario: Scenario, seed: int, run: Run) -> float:
    return cost(scenario, seed, run) / cost(scenario, seed, yardstick(scenario, seed))


@dataclass(frozen=True)
class Table:
    caption: str
    score: Score
    scenarios: Mapping[str, Scenario]  # by a short name for the command line
    controllers: Sequence[str] = ("lpc", "linear", "deepc", "pid")
    digits: int = 3

    def scores(self, name: str, controller: str, seeds: Iterable[int]) -> np.ndarray:
        """One score per seed: infinite where control was lost, NaN where the controller cannot run."""
        scenario = self.scenarios[name]
        runs = {seed: play(scenario, controller, seed) for seed in seeds}
        return np.array(
            [
                np.nan if run is None else np.inf if run.diverged else self.score(scenario, seed, run)
                for seed, run in runs.items()
            ]
        )

    def _row(self, name: str, controllers: Sequence[str], seeds: int) -> list[str]:
        scores = [self.scores(name, controller, range(seeds)) for controller in controllers]
        medians = np.round([np.median(column) for column in scores], self.digits)
        best = np.min(medians, where=np.isfinite(medians), initial=np.inf)
        cells = [self.scenarios[name].title]
        for column, median in zip(scores, medians, strict=True):
            lost = np.isinf(column).sum()
            worst = f"{lost} lost" if lost else f"{column.max():.{self.digits}f}"
            if not np.isfinite(median):
                cells.append(worst if lost else "n/a")
            else:
                mark = "**" if median == best and len(controllers) > 1 else ""
                cells.append(f"{mark}{median:.{self.digits}f}{mark} / {worst}")
        return cells

    def render(self, seeds: int, only: Sequence[str] = (), chosen: Sequence[str] = ()) -> str:
        names = [name for name in self.scenarios if not only or any(word in name for word in only)]
        controllers = [name for name in self.controllers if not chosen or name in chosen]
        if not names or not controllers:
            return ""
        with threadpool_limits(1):
            rows = [self._row(name, controllers, seeds) for name in names]
        header = ["Scenario", *(CONTROLLERS[name][0] for name in controllers)]
        return f"{self.caption}\n\n{markdown_table(header, rows)}"


def report(tables: Sequence[Table], quick: bool) -> str:
    seeds = QUICK_SEEDS if quick else SEEDS
    legend = f"Each cell is the median / worst of {seeds} seeds, and a row's best median is bold."
    return "\n\n".join([legend, *(table.render(seeds) for table in tables)])


def explore(tables: Sequence[Table]) -> None:
    """The command line of a comparison module, for running a part of it while working on the controller."""
    names = ", ".join(dict.fromkeys(name for table in tables for name in table.scenarios))
    parser = argparse.ArgumentParser(description="Run chosen scenarios, controllers and seeds.")
    parser.add_argument("only", nargs="*", metavar="WORD", help=f"run the scenarios that contain it: {names}")
    parser.add_argument("--controllers", nargs="+", choices=CONTROLLERS, default=["lpc"])
    parser.add_argument("--seeds", type=int, default=3, help="how many, from 0")
    args = parser.parse_args()
    for table in tables:
        if text := table.render(args.seeds, args.only, args.controllers):
            print(text, end="\n\n", flush=True)
