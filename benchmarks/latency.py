"""A Franka Panda with friction and noisy encoders is simulated in real time, and publishes `JointState`. The
node runs in another process, with its guard and with learning on. It takes over from the arm's PD, by torque
and with a horizon of 15, and follows a `JointTrajectory`. A tick is missed when a state gets no command
before the next state is due. There is one run at each rate, and it needs two cores to itself.
"""

import numpy as np

from benchmarks.live import run_live
from lpc_ros.cli.markdown import markdown_table
from testbed.rig import Rig
from testbed.robots.arms import Arm

RATES, SECONDS, LOG_SECONDS = (250, 500), 20, 30
ROWS = [
    "States sent",
    "Ticks missed",
    "State to command: median, 99th percentile, worst",
    "Processor time per tick",
    "Processor time withheld by the hypervisor",
    "Stops",
    "RMS tracking error (the PD's)",
]


def _parameters(rig: Rig, arm: Arm) -> dict:
    return arm.tuning() | {
        "dt": arm.dt,
        "dataset": rig.save(arm.log(LOG_SECONDS)),
        "hardware": True,
        "state": [f"joint_states:{field}[{j}]" for field in ("position", "velocity") for j in arm.joints],
        "command": ["command:data"],
        "horizon": arm.horizon,
        "offset_free": True,
        "input_min": arm.input_min.tolist(),
        "input_max": arm.input_max.tolist(),
        "trip_min": [-10.0],
        "trip_max": [10.0],
        "error_max": [0.2] * arm.n + [float("inf")] * arm.n,
    }


def measure(rate: int, seconds: float) -> list[str]:
    """One column of the table."""
    arm = Arm("panda", dt=1 / rate)
    own_error = arm.track(seconds=min(seconds, arm.task_seconds)).error
    with Rig() as rig:
        live = run_live(rig, arm, _parameters(rig, arm), seconds)
    (median, p99, worst), status = np.percentile(1e3 * live.latency, [50, 99, 100]), live.status
    return [
        f"{len(live.latency):,}",
        f"{np.mean(live.latency > arm.dt):.2%}",
        f"{median:.2f}, {p99:.2f}, {worst:.1f} ms",
        f"{1e3 * live.processor_time:.2f} ms",
        f"{live.stolen:.1%}",
        f"{status['stops']:.0f}" + ("" if status["phase"] == "controlling" else f": {status['message']}"),
        f"{live.error:.5f} rad ({own_error:.5f})",
    ]


def run(quick: bool = False) -> str:
    columns = [measure(rate, 3 if quick else SECONDS) for rate in RATES]
    rows = [list(row) for row in zip(ROWS, *columns, strict=True)]
    return markdown_table(["Seven joints", *(f"{rate} Hz" for rate in RATES)], rows)
