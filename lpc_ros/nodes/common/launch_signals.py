"""What the launch files do so that Ctrl-C and SIGTERM end their nodes cleanly."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

PATIENCE = 8.0  # s; `docker stop` kills after 10
POLL = 0.02  # s
HOLD_SIGINT = ["env", "--block-signal=INT"]  # GNU's env has this option, and BusyBox's does not


def hold_sigint(context: Any) -> str | None:
    """A launch prefix that keeps Ctrl-C pending until the node takes it, or None to leave the prefix alone.

    Python would answer it with a traceback while it starts, before any of our code can set a handler.
    """
    if context.launch_configurations.get("launch-prefix"):
        return None
    known = subprocess.run([*HOLD_SIGINT, "true"], capture_output=True).returncode == 0
    return " ".join(HOLD_SIGINT) if known else None


def forward_sigterm(nodes: Sequence[Any]) -> None:
    """On SIGTERM, pass it to these launch actions' processes, wait for them to end, and exit.

    It would otherwise kill `ros2 launch` alone. The nodes notice a dead parent by themselves, but a container
    ends with its first process, and the kernel then kills them before they can send the safe command.
    """
    earlier = signal.getsignal(signal.SIGTERM)  # a launch file may be included once for each robot

    def stop(number: int, frame: Any) -> None:
        pids = [node.process_details["pid"] for node in nodes if "pid" in (node.process_details or ())]
        for pid in filter(_running, pids):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGTERM)
        deadline = time.monotonic() + PATIENCE
        try:
            if callable(earlier):
                earlier(number, frame)
        finally:
            while any(map(_running, pids)) and time.monotonic() < deadline:
                time.sleep(POLL)
        sys.exit(0)

    signal.signal(signal.SIGTERM, stop)


def _running(child: int) -> bool:
    try:
        return os.waitid(os.P_PID, child, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None
    except ChildProcessError:
        return False
