"""A tick is one call of `Controller.step`, learning included, on one thread. The peers are given the true
model and the same weights, horizon and limits, are compiled for this machine, and start from their last plan.
acados and Crocoddyl do one iteration a tick, and the others converge. The controllers take turns, one
closed-loop run each, so that whatever else the machine does falls on all alike. No tick is left out. Medians
are of wall time, and means and percentiles of thread time. The mean is well above the median, because the
fault monitor and the pool do their work in batches, every few ticks. The cost is a run's sum of e'Qe + u'Ru.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import casadi
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.peers import acados_mpc
from benchmarks.peers.casadi_mpc import Sqp, ipopt_mpc
from benchmarks.peers.crocoddyl_mpc import box_fddp
from benchmarks.peers.rigid_body import euler_step
from benchmarks.plants import VAN_DER_POL as VDP
from benchmarks.quality import within
from benchmarks.race import Entrant, IdealArm, Task, arm_task, plant_task, race
from lpc_ros import Settings, load_controller
from lpc_ros.cli.markdown import markdown_table
from lpc_ros.nodes.simulators.parameters import CONTROLLER, load_settings, read_parameters
from lpc_ros.sim.loop import Policy
from lpc_ros.sim.plants import PLANTS
from testbed.robots.arms import PositionArm
from testbed.robots.inspected import inspect

OURS, ROUNDS, NODE_SECONDS = "lpc_ros", 5, 10.0
Field = dict[str, Entrant]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-node", action="store_true", help="leave out the node's run in real time")


def _acados(task: Task, dynamics: casadi.Function) -> Field:
    if not acados_mpc.installed():
        return {}
    solver = acados_mpc.Acados(dynamics, task.settings)
    return {"acados": Entrant(task, lambda _: solver.restart(task.start, task.resting))}


def _van_der_pol(**limits: object) -> Field:
    task = plant_task(
        VDP, Settings(VDP.state_weight, VDP.input_weight, **limits), samples=200, episode_steps=1
    )
    x, u, sqp = casadi.SX.sym("x", 2), casadi.SX.sym("u"), Sqp(VDP, task.settings)
    acados = _acados(task, casadi.Function("step", [x, u], [casadi.vcat(VDP.dynamics(x, u))]))
    return {OURS: Entrant(task), **acados, "CasADi's SQP": Entrant(task, lambda _: sqp.restart())}


def _ur5() -> Field:
    arm, task = IdealArm(), arm_task(IdealArm, dither=0.05, offset_free=False)
    crocoddyl = Entrant(task, lambda _: box_fddp(arm.model, arm.dt, task.settings, task.start, task.resting))
    return {OURS: Entrant(task), **_acados(task, euler_step(arm.model, arm.dt)), "Crocoddyl": crocoddyl}


def _direct() -> Field:
    task = plant_task(PLANTS["vdp"], load_settings("vdp", "direct"))
    return {OURS: Entrant(task), "IPOPT": Entrant(task, lambda _: ipopt_mpc(PLANTS["vdp"], task.settings))}


def _written(folder: Path) -> Field:
    """Leaves the config in `folder`."""
    arm = PositionArm()
    settings = inspect(arm, arm.log(), folder, "--dt", str(arm.dt)).controller.settings

    def fresh(_seed: int) -> Policy:
        controller = load_controller(folder / "config.yaml")
        controller.reset(arm.resting)
        return controller.step

    return {OURS: Entrant(replace(arm_task(PositionArm), settings=settings), fresh)}


def _node(config: Path, seconds: float) -> str:
    from benchmarks.live import run_live
    from testbed.rig import Rig

    with Rig() as rig:
        live = run_live(rig, PositionArm(), read_parameters(config, CONTROLLER), seconds)
    if live.status["phase"] != "controlling":
        raise SystemExit(f"the node stopped: {live.status['message']}")
    return (
        f"With that written config, the node takes {1e3 * live.processor_time:.1f} ms of processor time per "
        f"tick in all its threads, and answers a state after a median of {1e3 * np.median(live.latency):.1f} "
        f"ms (one run of {seconds:g} s over DDS at 50 Hz)."
    )


def _rows(title: str, field: Field) -> list[list[str]]:
    ours = field[OURS]
    peers = [
        [name, f"{peer.median:.3f}", f"{ours.median / peer.median:.2f}"]
        + [f"{ours.mean / peer.mean:.2f}", f"{np.median(ours.costs) / np.median(peer.costs):.3f}"]
        for name, peer in field.items()
        if peer is not ours
    ]
    first, *others = peers or [[""] * 5]
    return [
        [title, f"{ours.median:.3f}", f"{ours.mean:.3f}", f"{ours.tail:.1f}", *first],
        *(["", "", "", "", *row] for row in others),
    ]


def run(quick: bool = False, no_node: bool = False) -> str:
    rounds = 1 if quick else ROUNDS
    with TemporaryDirectory() as folder, threadpool_limits(1):
        written = _written(Path(folder))
        settings = written[OURS].task.settings
        sizes = f"history {settings.history}, horizon {settings.horizon}"
        fields = {
            "Van der Pol, horizon 10": _van_der_pol(),
            "… with an input limit that mostly binds": _van_der_pol(**within(0.15)),
            "… with `method: direct`": _direct(),
            "UR5 exactly as the peers model it, horizon 15": _ur5(),
            f"Written config, six joints by position, {sizes}": written,
        }
        race(list(fields.values()), rounds)
        node = [] if no_node else [_node(Path(folder, "config.yaml"), 2.0 if quick else NODE_SECONDS)]
    header = ["Problem", "Median tick (ms)", "Mean", "p99 / median"]
    header += ["Peer", "Its median", "Median over its", "Mean over its", "Cost over its"]
    table = markdown_table(header, [row for item in fields.items() for row in _rows(*item)])
    return "\n\n".join([f"Seeds 0 to {rounds - 1}, with 300 ticks each.", table, *node])
