"""Each row switches off one rule of the filter or of the fault monitor. The first three columns are of the
cases on other people's plants whose verdict is `good`, with their written configs and seed 0. A case fails if
it is lost, has over 3 times the rival's error, or is over 10 times as rough. The other columns are of our own
plants below, and give the worst of seeds 0 to 2. The last two are the UR5's error after an upset, over that
before. No column shows the tempering of outliers, without which a blocked joint shakes its neighbours.
"""

from __future__ import annotations

import argparse
import math
import sys
from contextlib import nullcontext
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np

from benchmarks import adaptation, outside, robots
from lpc_ros.cli.markdown import markdown_table
from lpc_ros.control import monitor
from lpc_ros.control.learning import learner
from lpc_ros.control.learning._filter import Filter
from testbed.outside.cases import CASES, GROUPS
from testbed.outside.trial import Trial
from testbed.robots.arms import Arm
from testbed.robots.upsets import Upsets

RULES = {
    "Nothing": nullcontext(),
    "The gate": patch.object(learner, "GATE", math.inf),
    "The walk": patch.object(learner, "WALK", 0.0),
    "Load averaging": patch.object(learner, "LOAD_TIME", 0),
    "Tempering outliers": patch.object(
        learner, "Filter", lambda model, noise, gate, _, *walk: Filter(model, noise, gate, 1, *walk)
    ),
    "At rest": patch.object(
        monitor.FaultMonitor, "_resting", property(lambda _: False, lambda *_: None), create=True
    ),
    "A load": patch.object(monitor.FaultMonitor, "_look_for_load", lambda _: None),
    "An input without effect": patch.object(monitor.FaultMonitor, "_look_for_stalls", lambda *_: None),
}
OWN = {
    "Payload (mrad)": "payload",
    "Late Panda (mrad)": "panda-delay",
    "Halved gain, over MPC": "halved-noisy",
    "Motor off (RMS)": "trouble-off",
}
REST = 8000  # ticks
_trials: dict[str, Trial] = {}  # inspected with every rule on, and inherited by the processes


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="as for `outside`")
    parser.add_argument("--jobs", type=int, choices=range(1, 65), default=1, metavar="N", help="processes")


def _own(name: str, seeds: range) -> float:
    if name in robots.CASES:
        return max(1e3 * robots.trial(robots.CASES[name], seed, peers=False)[0].error for seed in seeds)
    return (
        next(table for table in adaptation.TABLES if name in table.scenarios).scores(name, "lpc", seeds).max()
    )


def _upsets(seed: int) -> tuple[float, float]:
    arm = Arm(seed=seed)
    upsets = Upsets(arm, arm.controller().step)
    return upsets.glitch(), upsets.rest(REST)


def _row(rule: str, cases: list[str], seeds: range) -> list[str]:
    with RULES[rule]:
        runs = [_trials[CASES[case].plant].measure(case) for case in cases]
        own = [*(_own(name, seeds) for name in OWN.values()), *np.max(list(map(_upsets, seeds)), axis=0)]
    failed = sum(each.error > 3 or each.roughness > 10 for each in runs)
    errors = [each.error for each in runs]
    figures = (
        f"{each:.3g}" if each < math.inf else "lost" for each in (np.median(errors), max(errors), *own)
    )
    print(*(row := [rule, f"{failed} of {len(runs)}", *figures]), sep=" | ", file=sys.stderr, flush=True)
    return row


def run(quick: bool = False, keep: Path | None = None, jobs: int = 1) -> str:
    sys.path.append(str(outside.MODELS))
    cases = ["base"] if quick else [case for group in outside.USUAL for case in GROUPS[group]]
    with TemporaryDirectory() as scratch:
        plants = dict.fromkeys(CASES[case].plant for case in cases)
        _trials.update({plant: Trial(plant, 0, (keep or Path(scratch)).resolve()) for plant in plants})
        cases = [case for case in cases if _trials[CASES[case].plant].verdict == "good"]
        work = [(rule, cases, range(1 if quick else 3)) for rule in RULES]
        with get_context("fork").Pool(jobs, maxtasksperchild=1) as pool:  # as runs are cached in a process
            rows = pool.starmap(_row, work, chunksize=1)
    header = ["Switched off", "Failed", "Median error over the rival's", "Worst", *OWN]
    return markdown_table([*header, "After a glitch", f"After {REST:,} ticks at rest"], rows)
