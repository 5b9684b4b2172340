"""The user's whole path: a log, `lpc inspect --write-config`, and a takeover with that config untouched."""

import json
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from lpc_ros import load_controller
from testbed.outside.cases import CASES, PLANTS
from testbed.outside.task import Score, follow
from testbed.robots.inspected import run_inspect, write_table


@dataclass(frozen=True)
class Outcome:
    case: str
    seed: int
    unit: str
    present: Score
    rival: Score
    verdict: str = "not run"
    ours: Score | None = None  # None without a config
    warned: int = 0  # ticks
    warning: str = ""  # the first

    @property
    def error(self):
        """Ours over the rival's."""
        return self.ours.error / self.rival.error if self.ours else np.inf

    @property
    def roughness(self):
        return float(np.max(np.divide(self.ours.roughness, self.rival.roughness))) if self.ours else np.inf


class Trial:
    """One log of one plant. The log and the yardsticks in `folder` are reused; the config never is."""

    def __init__(self, plant: str, seed: int, folder: Path):
        self.seed, self.folder = seed, folder / f"{plant}-{seed}"
        self.log, self.config = self.folder / "log.csv", self.folder / "config.yaml"
        self._logged = task = PLANTS[plant](seed, False)
        if not self.log.exists():
            readings, commands, score = follow(task)
            if np.isinf(score.error):
                raise RuntimeError(f"the present controller of {plant} lost it with seed {seed}")
            self.folder.mkdir(parents=True, exist_ok=True)
            unfinished = self.folder / "log.part"
            write_table(unfinished, task.dt, task.states + task.inputs, np.hstack([readings, commands]))
            unfinished.replace(self.log)

    @cached_property
    def verdict(self) -> str:
        task = self._logged
        words = [str(self.log), "--dt", str(task.dt), "--state", *np.array(task.states)[task.seen].tolist()]
        words += ["--command", *task.inputs, *(["--track", *task.tracked] if task.tracked else [])]
        self.config.unlink(missing_ok=True)
        report, complaint = run_inspect(words, self.config)
        report = report or {"verdict": "refused", "advice": [complaint]}
        (self.folder / "report.json").write_text(json.dumps(report, indent=1))
        return report["verdict"]

    def yardsticks(self, case: str) -> Outcome:
        """The present controller and the rival, with nothing of lpc_ros run."""
        kept = self.folder / f"{case}.json"
        if not kept.exists():
            table = np.loadtxt(self.log, delimiter=",", skiprows=1)[:, 1:]
            task = CASES[case].task(self.seed)
            rival = task.rival(*np.hsplit(table, [len(task.states)]))
            scores = [follow(task, rival)[2]]
            scores += scores if rival == task.present else [follow(CASES[case].task(self.seed))[2]]
            kept.write_text(json.dumps([asdict(score) for score in scores]))
        rival, present = (Score(**score) for score in json.loads(kept.read_text()))
        return Outcome(case, self.seed, self._logged.unit, present, rival)

    def measure(self, case: str) -> Outcome:
        outcome = replace(self.yardsticks(case), verdict=self.verdict)
        if not self.config.exists():
            return outcome
        task, controller, warnings = CASES[case].task(self.seed), load_controller(self.config), []

        def step(tick, measured):
            if tick == task.handover:
                controller.reset(task.standing)
            ahead = task.preview(tick, controller.settings.horizon)
            u = controller.step(measured[task.seen], ahead[..., task.seen])
            if text := controller.report.warning or controller.report.failure:
                warnings.append(text)
            return u

        _, _, score = follow(task, step)
        return replace(outcome, ours=score, warned=len(warnings), warning=next(iter(warnings), ""))
