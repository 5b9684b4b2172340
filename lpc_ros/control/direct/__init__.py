"""The paper's method. `algorithm1.py` is the algorithm as printed, and `method.py` is `method: direct`."""
