"""Start a demo's nodes as processes that reach nothing beyond this machine, and follow their progress."""

from __future__ import annotations

import os
import random
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lpc_ros.sim.trace import read_trace

if TYPE_CHECKING:
    from lpc_ros.nodes.simulators.setup import Example

DOMAINS = range(1, 102)  # the ROS domains whose ports are safe on Linux, without the default
PATIENCE = 10.0  # s for a node to exit when asked
REFUSALS = ("cannot ", "tripped")  # how diagnostics begin when the controller needs a person
NAMESPACE = f"/demo_{os.getpid()}"  # in case something else on this machine has the same domain

Nodes = dict[str, subprocess.Popen]


@contextmanager
def started(modules: Sequence[str], parameters: Path, folder: Path) -> Iterator[Nodes]:
    """Run these modules of lpc_ros.nodes in a ROS domain that this process joins, and then stop them."""
    from lpc_ros.nodes.simulators.confinement import local_only

    domain = random.choice([number for number in DOMAINS if str(number) != os.environ.get("ROS_DOMAIN_ID")])
    os.environ.update(local_only(), ROS_DOMAIN_ID=str(domain), ROS_LOG_DIR=str(folder))
    arguments = ["--ros-args", "-r", f"__ns:={NAMESPACE}", "--params-file", str(parameters)]
    nodes: Nodes = {}
    with ExitStack() as cleanup:
        for module in modules:
            name = module.rpartition(".")[2]
            log = cleanup.enter_context((folder / f"{name}.out").open("w"))
            command = [sys.executable, "-m", f"lpc_ros.nodes.{module}", *arguments]
            nodes[name] = subprocess.Popen(command, stdout=log, stderr=log)
            cleanup.callback(_stop, nodes[name])
        print(f"Starting {', '.join(nodes)} in {NAMESPACE}, ROS domain {domain}", flush=True)
        yield nodes


def crashes(nodes: Nodes, folder: Path) -> str:
    """The exit code and output of each stopped node that failed, or ''."""
    return "".join(
        f"{name} failed with code {node.returncode}\n{(folder / f'{name}.out').read_text()}"
        for name, node in nodes.items()
        if node.returncode not in (0, -signal.SIGINT, -signal.SIGTERM)
    )


def play(example: Example, folder: Path, joints: int | None = None) -> tuple[dict[str, str], str]:
    """Run the nodes until the simulator ends. Returns the last diagnostics, and what went wrong or ''."""
    line, failure, ended = StatusLine(Path(str(example.sim.trace)), joints), "", False

    def poll(status: dict[str, str]) -> bool:
        nonlocal failure, ended
        simulator, controller = list(nodes.values())[:2]
        if simulator.poll() is not None:
            if not ended:  # a short run may have had no diagnostics yet, so wait for the next
                ended = True
                status.pop("phase", None)
            return "phase" not in status and controller.poll() is None
        line.show(status)
        if status.get("message", "").startswith(REFUSALS):
            failure = status["message"]
        return not failure and all(node.poll() is None for node in nodes.values())

    with started(example.executables(), example.write_parameters(folder), folder) as nodes:
        # Only now: rclpy chooses its middleware on import, from the environment that `started` has set.
        from lpc_ros.nodes.simulators.monitor import monitor

        status = monitor(f"{NAMESPACE}/lpc_controller", poll)
    line.close()
    if failure and not example.sim.lock_step and status.get("missed_ticks", "0") != "0":
        failure += "\nTicks were missed. If this machine is busy, free a core or add --lock-step.\n"
    return status, failure + crashes(nodes, folder)


def print_timing(status: dict[str, str]) -> None:
    if "ticks" in status:
        median, p99 = (float(status[f"tick_time_{kind}_ms"]) for kind in ("median", "p99"))
        print(f"Tick time: median {median:.2f} ms, 99th percentile {p99:.2f} ms")
        print(f"Missed ticks: {status['missed_ticks']} of {status['ticks']}")


def _stop(node: subprocess.Popen) -> None:
    node.terminate()
    try:
        node.wait(PATIENCE)
    except subprocess.TimeoutExpired:
        node.kill()
        node.wait()


class StatusLine:
    """Rewritten in place on a terminal; elsewhere one line `every` so many seconds of the run.

    The error is the largest over the states, or for an arm with `joints` over its angles, without the rates.
    """

    def __init__(self, trace: Path, joints: int | None = None, every: float = 5.0) -> None:
        self._trace, self._joints, self._every = trace, joints, every
        self._terminal, self._next = sys.stdout.isatty(), 0.0

    def show(self, status: dict[str, str]) -> None:
        now = read_trace(self._trace, last=1)
        if now is None:
            return
        error = np.abs(now.x - now.r)[:, : self._joints].max()
        text = f"{now.t[0]:5.1f} s  {status.get('phase', 'running'):<11}"
        text += "" if np.isnan(error) else f"  error {error:.4f}"
        if status.get("ticks", "0") != "0":
            text += f"  tick {float(status.get('tick_time_median_ms', 0)):.1f} ms"
            text += f"  missed {status.get('missed_ticks', 0)}  pool {status.get('pool_size', 0)}"
        if self._terminal:
            print(f"\r{text}\x1b[K", end="", flush=True)
        elif now.t[0] >= self._next:
            print(text, flush=True)
            self._next = (now.t[0] // self._every + 1) * self._every

    def close(self) -> None:
        if self._terminal:
            print("\r\x1b[K", end="")
