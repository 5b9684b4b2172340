"""What is known of a plant: the result of fitting a log, and the state of online learning."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from lpc_ros.control.learning.features import Features, Indices
from lpc_ros.control.transitions import Array, DataError


@dataclass(frozen=True)
class Model:
    """For each state i, with a sensor that reads y_i = x_i + sensor noise:

        x_i⁺ = x_i + load_i + weights_i · φ_i(z) + state noise,        load_i⁺ = load_i + load noise

    φ_i has F features: every variable of `features`, then the state's own nonlinear `terms`. The filter
    changes the arrays in place.
    """

    features: Features
    terms: Indices  # (n, F - variables, factors), as `Features.candidates` lists them
    weights: Array  # (n, F)
    covariance: Array  # (n, F, F), of each state's weights
    load: Array  # (n,)
    load_variance: Array  # (n,), at the start of control
    typical: Array  # (n, F): the features at which the load is known whatever the weights are
    noise: Array  # (3, n): the variances of sensor, state and load noise
    fitted: Array  # (n, F): the weights that the log gave
    fitted_load: Array  # (n,): and the load
    certainty: Array  # (n, m): how many standard deviations each input's effect on each state is from none
    step_size: Array  # (n,): the RMS change of each state per tick in the log

    @property
    def usual_miss(self) -> Array:
        """The standard deviation (n,) of a prediction's error from measured states, with the load unknown."""
        return np.sqrt(2 * self.noise[0] + self.noise[1] + self.load_variance)

    @property
    def invariant_states(self) -> tuple[int, ...]:
        """The states that are no regressors: their weights are known to be zero."""
        m, n = self.features.m, self.features.n
        return tuple(np.flatnonzero(~self.covariance.diagonal(0, 1, 2)[:, m : m + n].any(axis=0)).tolist())

    def arrays(self) -> dict[str, Any]:
        """A copy, as named arrays."""
        parts = vars(self.features) | vars(self)
        return {name: np.array(value) for name, value in parts.items() if name != "features"}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Model:
        """The inverse of `arrays`. Raises `DataError` if they do not make a model."""
        try:
            inner, outer = (
                {
                    row.name: np.array(arrays[row.name], order="C")
                    for row in fields(kind)
                    if row.name != "features"
                }
                for kind in (Features, cls)
            )
            described: dict[str, Any] = {**inner, "n": int(inner["n"]), "m": int(inner["m"])}
            model = cls(Features(**described), **outer)
            model.check()
        except (KeyError, TypeError, ValueError) as error:
            raise DataError(f"the learned model that came with the data is damaged ({error})") from None
        return model

    def check(self) -> None:
        """Raise `ValueError` unless every array has the shape, type and range that the kernel relies on."""
        f = self.features
        n, m, count, signs = f.n, f.m, len(f.centre), len(f.sign_of)
        if min(n, m) < 1 or f.window < n + m or f.window % (n + m) or self.terms.ndim != 3:
            raise ValueError(f"{count} variables make no window of {n} states and {m} inputs")
        size = count + self.terms.shape[1]
        shapes = {
            (count,): "centre gain low high",
            (len(f.angles), 0): "angles heading",
            (signs, 0, 0): "sign_of sign_gain",
        }
        expected = {name: shape[:1] for shape, names in shapes.items() for name in names.split()}
        expected |= dict.fromkeys(["load", "fitted_load", "load_variance", "step_size"], (n,))
        expected |= dict.fromkeys(["weights", "typical", "fitted"], (n, size))
        expected |= {"covariance": (n, size, size), "noise": (3, n), "certainty": (n, m)}
        expected["terms"] = (n, self.terms.shape[1], max(self.terms.shape[2], 1))
        indices = {"angles": (0, n), "sign_of": (0, count), "terms": (-1, count + signs)}
        for name, shape in expected.items():
            array = getattr(self if hasattr(self, name) else f, name)
            low, high = indices.get(name, (0, 0))
            if array.shape != shape or array.dtype.kind != ("i" if name in indices else "f"):
                raise ValueError(f"{name} is {array.dtype} of shape {array.shape}; expected shape {shape}")
            if not (((low <= array) & (array < high)) if name in indices else np.isfinite(array)).all():
                raise ValueError(f"{name} has values out of range")
        sizes = self.noise, self.load_variance, self.step_size, f.high - f.low
        if any((each < 0).any() for each in sizes) or (f.gain <= 0).any():
            raise ValueError("a variance or a scale is negative")
