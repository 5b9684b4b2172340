"""Dataclass fields that carry their type, range and description.

One declaration drives validation, the ROS parameters and the parameter reference.
"""

from __future__ import annotations

import dataclasses
import difflib
import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

REQUIRED: Any = dataclasses.MISSING


class SettingError(ValueError):
    """A setting is missing, malformed or at odds with another."""


@dataclasses.dataclass(frozen=True)
class Kind:
    """A type of value. `convert` gives the canonical, immutable form or raises TypeError or ValueError."""

    name: str
    convert: Callable[[Any], Any]


def _boolean(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError
    return bool(value)


def _bound(value: Any) -> float:
    # Text is accepted because YAML 1.1 reads 1e-5 as a string.
    if isinstance(value, bool | np.bool_) or math.isnan(float(value)):
        raise TypeError
    return float(value)


def _number(value: Any) -> float:
    if math.isinf(_bound(value)):
        raise ValueError
    return float(value)


def _integer(value: Any) -> int:
    if _number(value) % 1:
        raise ValueError
    return int(value)


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError
    return value


def _list_of(convert: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    return lambda value: tuple(map(convert, [value] if np.ndim(value) == 0 else value))


def _matrix(value: Any) -> tuple[Any, ...]:
    value = value.tolist() if isinstance(value, np.matrix) else value  # its rows are matrices again
    return _list_of(_list_of(_number) if np.ndim(value) == 2 else _number)(value)


def _basis(value: Any) -> int | tuple[Any, ...]:
    if isinstance(value, numbers.Real):
        return _integer(value)
    return _list_of(_list_of(_integer) if np.ndim(value) == 2 else _text)(value)


BOOLEAN = Kind("true or false", _boolean)
INTEGER = Kind("whole number", _integer)
NUMBER = Kind("finite number", _number)
TEXT = Kind("text", _text)
INTEGERS = Kind("list of whole numbers", _list_of(_integer))
NUMBERS = Kind("list of finite numbers", _list_of(_number))
BOUNDS = Kind("list of numbers, .inf for none", _list_of(_bound))
TEXTS = Kind("list of texts", _list_of(_text))
MATRIX = Kind("diagonal or matrix of finite numbers", _matrix)
BASIS = Kind("degree or list of monomials", _basis)


@dataclasses.dataclass(frozen=True)
class Option:
    """One row of a settings table."""

    default: Any
    kind: Kind
    description: str
    minimum: float | None = None
    maximum: float | None = None
    positive: bool = False
    choices: tuple[str, ...] = ()
    live: bool = False  # may change while the controller runs
    method: str | None = None  # the only method that honours it

    @property
    def allowed(self) -> str:
        """The permitted range in words, or '' when there is none."""
        parts = [
            " or ".join(self.choices),
            "above 0" if self.positive else "",
            "" if self.minimum is None else f"at least {self.minimum:g}",
            "" if self.maximum is None else f"at most {self.maximum:g}",
        ]
        return " and ".join(filter(None, parts))

    def check(self, name: str, value: Any) -> Any:
        """Return `value` in canonical form. None and an empty list both mean "not set"."""
        if value is None or (isinstance(value, list | tuple | np.ndarray) and np.shape(value[:1]) == (0,)):
            if self.default is REQUIRED:
                raise SettingError(f"{name} is required: {self.description}")
            return self.default
        try:
            result = self.kind.convert(value)
        except (TypeError, ValueError):
            raise SettingError(f"{name} is {value!r}; expected: {self.kind.name}") from None
        if not all(map(self._permits, result if isinstance(result, tuple) else [result])):
            raise SettingError(f"{name} is {value!r}; it must be {self.allowed}")
        return result

    def _permits(self, item: Any) -> bool:
        if not isinstance(item, int | float):
            return not self.choices or item in self.choices
        return (
            (item > 0 or not self.positive)
            and (self.minimum is None or item >= self.minimum)
            and (self.maximum is None or item <= self.maximum)
        )


def option(default: Any, kind: Kind, description: str, **rules: Any) -> Any:
    """Declare a dataclass field; `rules` are the remaining fields of `Option`."""
    return dataclasses.field(
        default=default, metadata={"option": Option(default, kind, description, **rules)}
    )


def options(table: Any) -> dict[str, Option]:
    """The rows of a dataclass (or of an instance) declared with `option`."""
    return {field.name: field.metadata["option"] for field in dataclasses.fields(table)}


def validate(instance: Any) -> None:
    """Check every field of a frozen dataclass and store it in canonical form."""
    for name, row in options(instance).items():
        object.__setattr__(instance, name, row.check(name, getattr(instance, name)))


def nearest(name: str, known: Iterable[str]) -> str:
    """A hint such as "; did you mean 'horizon'?", or '' when no known name is close."""
    close = difflib.get_close_matches(name, list(known), n=1)
    return f"; did you mean {close[0]!r}?" if close else ""
