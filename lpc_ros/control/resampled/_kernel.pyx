"""The planner's arithmetic. Its four parts make one module, because each module takes seconds to compile."""

cimport cython
from libc.math cimport INFINITY, M_PI, NAN, fabs, fmax, isnan, rint, sqrt
from libc.string cimport memcpy, memmove, memset

from lpc_ros.control._gemm cimport Matrix
from lpc_ros.control._linalg cimport (
    T, add, axpy, block, clip, copy, dense, dot, inverse_root, multiply, multiply_add, row,
    symmetrise, view, wrap
)
from lpc_ros.control._ocp cimport ocp_gains, ocp_step
from lpc_ros.control.learning._dynamics cimport Dynamics

import numpy as np

include "_actor.pxi"
include "_steady.pxi"
include "_objective.pxi"
include "_ddp.pxi"
