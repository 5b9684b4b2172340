"""The ROS 2 executables, and the plain classes that take their decisions."""

import os
import re
import signal
import sys

# Threaded BLAS costs a small control loop whole cores and adds jitter. It reads these when NumPy is imported.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")

# Noted before the slow imports, during which the process that started this one may already end.
PARENT = os.getppid()

# Ctrl-C during those imports would print a traceback. A node has nothing to stop or save until `runtime.run`
# takes the signal over, so it just exits. Programs that only import this package keep their own handling.
_EXECUTABLE = re.compile(r"(lpc_ros\.nodes\.)?((plant|arm6?|base)_sim|lpc_controller|command_guard)")
_program = "".join(sys.orig_argv[-len(sys.argv) :][:1])  # the script, or the module after -m
if _EXECUTABLE.fullmatch(os.path.basename(_program)):
    signal.signal(signal.SIGINT, lambda *_: os._exit(0))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])  # a launch file may have held it back
