"""`lpc demo arm6 --lock-step` records 60 s of a six-joint arm's PD over DDS, and uses the written config
untouched. On a new motion, the PD runs for 12 s and then the node for 12 s. Its error counts from its first
tick, and so does that of the fair rival, whose takeover is simulated. The jolt is the largest change of a
torque per tick in the first half second, as a share of its limit.
"""

from tempfile import TemporaryDirectory

import numpy as np

from lpc_ros.cli.markdown import markdown_table
from testbed.arm_demos import takeover

SEEDS = 2
COLUMNS = {  # the heading, and the factor to its unit
    "pd_error": ("The PD (mrad RMS)", 1e3),
    "rival_error": ("Fair rival", 1e3),
    "error": ("lpc_ros", 1e3),
    "jolt_step": ("Jolt (%)", 1),
}


def run(quick: bool = False) -> str:
    seeds = 1 if quick else SEEDS
    with TemporaryDirectory() as folder:
        flags = ["--plot", f"{folder}/plot.png", "--lock-step"]
        results = [takeover(*flags, "--seed", str(seed)) for seed in range(seeds)]
    columns = [[factor * getattr(each, name) for each in results] for name, (_, factor) in COLUMNS.items()]
    cells = [f"{np.median(values):.1f} / {max(values):.1f}" for values in columns]
    table = markdown_table([title for title, _ in COLUMNS.values()], [cells])
    return f"Median / worst of seeds 0 to {seeds - 1}.\n\n{table}"
