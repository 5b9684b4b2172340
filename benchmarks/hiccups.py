"""The node's logic takes over the arm of `lpc demo arm6` in mid-motion, with the written config, and runs for
4 s on a simulated clock. A hold-up comes before or within a solve, and states queue meanwhile. A solve takes
0.7 ms and 7 µs for each iteration of the actor. The arm is lost when control trips. Each row has 10 seeds.
"""

import contextlib
import io
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import numpy as np

from lpc_ros import Controller
from lpc_ros.cli import takeover
from lpc_ros.cli.main import main as lpc
from lpc_ros.cli.markdown import markdown_table
from lpc_ros.nodes.controller import datasets
from lpc_ros.nodes.logic.command_source import CommandSource
from lpc_ros.nodes.logic.parameters import split
from lpc_ros.nodes.logic.supervisor import Instant, Supervisor
from lpc_ros.nodes.simulators.parameters import CONTROLLER, read_parameters
from lpc_ros.sim import arm6
from lpc_ros.sim.options import Arm6Options

OPTIONS, TICKS, SUBSTEPS = Arm6Options(motion="wave"), 200, 5
DT, JOINTS = OPTIONS.dt, len(arm6.JOINTS)
CASES = {  # the share of ticks that are held up, for how many periods, and the slowdown
    "Nothing": (0.0, (0, 0), 1),
    "30% of commands 6 to 17 ms late": (0.3, (0.3, 0.85), 1),
    "10% of ticks missed": (0.1, (1, 1.8), 1),
    "20% of ticks missed": (0.2, (1, 1.8), 1),
    "A stall of 60 to 140 ms each second": (0.02, (3, 7), 1),
    "Solves take twice as long, and those stalls": (0.02, (3, 7), 2),
    "Solves take four times as long": (0.0, (0, 0), 4),
}


class SlowSource(CommandSource):
    """Keeps the controller's clock, which its solves move on."""

    now, slowdown, held = 100.0, 1.0, 0.0

    def step(self, x, reference, standing):
        command = super().step(x, reference, standing)
        self.now += self.held + self.slowdown * (7e-4 + 7e-6 * self.controller.report.actor_iterations)
        self.held = 0.0
        return command


def _joint_state(y: np.ndarray, time: float) -> SimpleNamespace:
    header = SimpleNamespace(stamp=SimpleNamespace(sec=int(time), nanosec=int(time % 1 * 1e9)))
    position, velocity = y.reshape(2, -1).tolist()
    return SimpleNamespace(header=header, name=list(arm6.JOINTS), position=position, velocity=velocity)


def trial(node, settings, data, seed: int, share: float, periods: tuple, slowdown: float) -> float:
    """The RMS error in rad, or infinity if the arm was lost."""
    rng, arm, source = np.random.default_rng(seed), arm6.Arm6(DT / SUBSTEPS), SlowSource(node, settings, data)
    first, source.slowdown = 50 + 37 * seed, slowdown
    wave = arm6.motion(OPTIONS)(DT * np.arange(first + TICKS + settings.horizon + 10))
    for target in np.repeat(wave[:first], SUBSTEPS, axis=0):
        arm.step(u := arm.pd(arm.state, target))
    sent, queued, errors, safe, heard = [], [], [], None, source.now
    supervisor = Supervisor(
        node,
        source,
        node.signals("state"),
        (2 * JOINTS, JOINTS),
        lambda: Instant(source.now, source.now),
        lambda command: sent.append((source.now, command)),
    )
    supervisor.set_heard(True)
    supervisor.activate()
    supervisor.add(arm6.COMMAND_TOPIC, SimpleNamespace(data=u.tolist()))
    for k, time in enumerate(source.now + DT * np.arange(TICKS), first):
        errors.append((arm.state - wave[k])[:JOINTS])
        y = arm.state + OPTIONS.noise * arm6.NOISE_SCALE * rng.standard_normal(2 * JOINTS)
        queued.append(
            (time, "reference", SimpleNamespace(data=wave[k : k + settings.horizon + 10].ravel().tolist()))
        )
        queued.append((time, "joint_states", _joint_state(y, time)))
        source.now = max(source.now, time)
        if source.now < time + DT and rng.random() < share:
            held, within = DT * rng.uniform(*periods), rng.random() < 0.5
            source.held, source.now = held * within, source.now + held * (not within)
        if source.now < time + DT:
            for arrival, topic, message in queued:
                supervisor.add(topic, message, min(source.now - arrival, DT))
            supervisor.decide()
            supervisor.watch()
            queued, heard, safe = [], time, supervisor.safe_command
        if supervisor.phase == "tripped":
            return np.inf
        for now in time + DT / SUBSTEPS * (np.arange(SUBSTEPS) + 0.5):
            if safe is not None and source.now > now > heard + node.timeout:
                u = safe
            while sent and sent[0][0] < now:
                u = sent.pop(0)[1]
            arm.step(u)
    return float(np.sqrt(np.mean(np.square(errors))))


def run(quick: bool = False) -> str:
    with TemporaryDirectory() as folder:
        bag, config = Path(folder, "bag"), Path(folder, "arm.yaml")
        takeover.collect(bag, None, None, None)
        with contextlib.redirect_stdout(io.StringIO()):
            lpc(["inspect", str(bag), *takeover.SIGNALS, "--dt", str(DT), "--write-config", str(config)])
        node, settings = split(read_parameters(config, CONTROLLER))
        data = Controller(settings, datasets.load(node, log=lambda _: None, warn=print)).transitions()
    rows = []
    for name, case in CASES.items():
        errors = np.array([trial(node, settings, data, seed, *case) for seed in range(1 if quick else 10)])
        kept = 1e3 * errors[np.isfinite(errors)]
        error = f"{np.median(kept):.1f} / {kept.max():.1f}" if len(kept) else ""
        rows.append([name, f"{len(errors) - len(kept)} of {len(errors)}", error])
    return markdown_table(["Held up by", "Lost", "RMS error of the rest (mrad), median / worst"], rows)
