"""The node holds a servo over DDS at 20 Hz, with the default timeout of 150 ms. The time runs from provoking
the cause, at a random phase of the period, until the safe command reaches the plant. Only SIGKILL and SIGSTOP
have a `command_guard`. Solver failures and the exception are injected.
"""

import random
import statistics
import time

from lpc_ros.cli.markdown import markdown_table
from testbed import servo
from testbed.rig import Rig
from testbed.stops import CAUSES, Cause, start

DT = servo.PARAMETERS["dt"]
TIMEOUT = 3 * DT


def _delay(cause: Cause, phase: float) -> float:
    with Rig() as rig:
        plant, controller = start(rig, cause, TIMEOUT)
        rig.until(lambda: plant.at(1))
        rig.spin(phase)
        rig.until(lambda: not plant.stopped)
        provoked = time.monotonic()
        cause.provoke(rig, plant, controller)
        rig.until(lambda: plant.stopped)
        rig.spin(2 * DT)
        safe = servo.PARAMETERS["safe_command"][0]
        last_other = max(at for at, value in plant.commands if value != safe)
        return min((at for at, _ in plant.commands if at > last_other), default=float("inf")) - provoked


def run(quick: bool = False) -> str:
    phases, bound, rows = random.Random(0), 1e3 * (TIMEOUT + 2 * DT), []
    for cause in CAUSES:
        delays = [1e3 * _delay(cause, phases.uniform(0, DT)) for _ in range(1 if quick else 5)]
        within = f"{sum(delay <= bound for delay in delays)} of {len(delays)}"
        rows.append([cause.name, f"{statistics.median(delays):.0f}", f"{max(delays):.0f}", within])
    return markdown_table(["Cause", "Median (ms)", "Worst (ms)", f"Within {bound:.0f} ms"], rows)
