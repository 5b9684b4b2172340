"""The node tracks Van der Pol in lock-step, learns under noise of 0.001, and saves its pool every 10 s."""

import os
from pathlib import Path

from benchmarks.vdp import start_pair
from testbed.rig import Rig

TICKS = 25_000


def _megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def run(quick: bool = False) -> str:
    total, marks = TICKS // 10 if quick else TICKS, []
    with Rig() as rig:
        saving = {"pool_file": str(rig.folder / "pool.npz"), "pool_save_period": 10}
        controller, _ = start_pair(rig, saving, {"lock_step": True, "noise": 1e-3})
        for share in (0.2, 1.0):
            rig.until(lambda ticks=share * total: rig.status().get("ticks", 0) >= ticks, patience=900)
            marks.append(f"{_megabytes(controller.pid):.1f} MB after {rig.status()['ticks']:,.0f} ticks")
    return f"In one run, its resident memory is {' and '.join(marks)}."
