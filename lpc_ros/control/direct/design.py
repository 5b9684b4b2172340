"""What `method: direct` chooses from its first data: units, bases, and how far a fit is trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpc_ros.control.basis import Basis, Monomial, format_monomial, monomials, parse_monomial
from lpc_ros.control.cost import Cost
from lpc_ros.control.options import SettingError
from lpc_ros.control.settings import Settings
from lpc_ros.control.transitions import Array, DataError

TERMS_MAX = 500  # a fit costs the cube of this
CHOSEN_TERMS_MAX = 120  # beyond this a richer basis is too slow to be chosen unasked
SAMPLES_PER_CUBIC_TERM = 5
GROWTH_MAX = 1.25  # of a state's spread in one tick, for a cubic critic to be chosen
CLEAN = 0.005  # the largest blur at which a cubic critic is chosen
WIDTH_MIN = 0.25  # of the sample weights
RIDGE = 400.0  # times the blur squared


@dataclass(frozen=True)
class Bases:
    critic: list[Monomial]  # φ, over z = (x, u)
    actor: list[Monomial]  # θ, over x


@dataclass(frozen=True)
class Design:
    """The fits work on z = ((x, u) - centre) / spread."""

    centre: Array  # (n + m,)
    spread: Array  # (n + m,)
    tracking: Bases
    regulating: Bases  # the part of them that a reference at the origin needs
    misfit: float  # how far the plant is from a linear one that rests at the origin, in units of z
    width: float  # of the sample weights, in units of z; infinite weighs all samples alike
    ridge: float  # on the critic's terms above the second degree, against noise
    input_range: tuple[Array, Array]  # the inputs that the data vouches for
    neighbours: int = 3  # samples that the weights must reach, for each term up to the second degree
    floor: float = 0.0  # of a cost-to-go and its curvature in u: fits can go negative, the truth cannot

    def scale(self, rows: Array) -> Array:
        """Rows (k, n) of x or (k, n + m) of (x, u), as columns of z."""
        signals = rows.shape[1]
        return (np.ascontiguousarray(rows.T) - self.centre[:signals, None]) / self.spread[:signals, None]

    def cost_unit(self, cost: Cost) -> float:
        """What a signal typically costs at one spread from its target."""
        weights = np.concatenate([(cost.Q + cost.S).diagonal() / 2, cost.R.diagonal()])
        return float(weights.dot(self.spread**2)) / len(weights)


def _variable_names(n: int, m: int) -> list[str]:
    return [f"x{i + 1}" for i in range(n)] + [f"u{i + 1}" for i in range(m)]


def _polynomial(name: str, n: int, m: int, degree: int) -> list[Monomial]:
    """Every monomial up to `degree` that is at most quadratic in u, as a cubic in u has no minimum."""
    if math.comb(n + degree, n) > TERMS_MAX:
        raise SettingError(f"{name} of degree {degree} in {n} states has over {TERMS_MAX} terms: lower it")
    return [
        in_x + in_u
        for total in range(degree + 1)
        for power in range(min(total, 2) + 1)
        for in_x in monomials(range(n), total - power)
        for in_u in monomials(range(n, n + m), power)
    ]


def _listed(name: str, given: Any, n: int, m: int) -> list[Monomial]:
    """The monomials that the user wrote, as text or as rows of exponents."""
    terms = []
    for entry in given:
        if isinstance(entry, str):
            try:
                terms.append(parse_monomial(entry, _variable_names(n, m)))
            except ValueError as error:
                raise SettingError(f"{name}: {error}") from None
        elif len(entry) == n + m and 0 <= min(entry) <= max(entry) < 100:
            terms.append(tuple(variable for variable, power in enumerate(entry) for _ in range(power)))
        else:
            raise SettingError(f"{name} has the row {list(entry)}; expected {n + m} exponents from 0 to 99")
    return list(dict.fromkeys(terms))


def _with_divisors(terms: list[Monomial]) -> list[Monomial]:
    """`terms` and all that divide them, which span the same functions wherever the origin is put."""
    closed = list(dict.fromkeys(terms))
    for term in closed:  # grows on the way
        if len(closed) <= TERMS_MAX:
            closed += sorted({term[:i] + term[i + 1 :] for i in range(len(term))} - set(closed))
    return closed


def _terms(name: str, given: Any, n: int, m: int, centred: bool, at_rest: bool) -> list[list[Monomial]]:
    """A basis for regulating and one for tracking, from a degree or a list. The actor's has m = 0."""
    lowest = 2 if m else 1  # a cost-to-go is flat at its minimum, and a policy zero
    if isinstance(given, int):
        asked = tracking = _polynomial(name, n, m, given)
        regulating = [term for term in tracking if len(term) >= lowest or not at_rest]
    else:
        asked = _listed(name, given, n, m)
        tracking = _with_divisors(asked + _polynomial(name, n, m, lowest - 1))
        regulating = tracking if centred else asked
    if len(tracking) > TERMS_MAX:
        raise SettingError(
            f"{name} has {len(tracking)} terms or more, over the limit of {TERMS_MAX}: use fewer"
        )
    for i in range(n, n + m):
        if not any(i in term for term in asked):
            raise SettingError(f"{name} has no term in u{i - n + 1}, so the actor cannot learn its effect")
    return [regulating, tracking]


def _regress(terms: list[Monomial], z: Array, target: Array) -> tuple[Array, Array]:
    """Least-squares coefficients (terms, n), and the standard error left in each target (n,)."""
    features = Basis(terms)(z).T
    coefficients = np.linalg.lstsq(features, target.T, rcond=1e-10)[0].astype(float)
    squares = np.sum((features @ coefficients - target.T) ** 2, axis=0)
    return coefficients, np.sqrt(squares / max(len(features) - len(terms), 1))


def _hidden_inputs(terms: list[Monomial], z: Array, n: int) -> list[Monomial]:
    """The powers of u whose terms these samples cannot tell from the rest, as u² from 1 when u is ±1.

    A relation among the states alone, such as sin² + cos² = 1, does no harm and does not count.
    """
    features = Basis(terms)(z)
    features /= np.linalg.norm(features, axis=1, keepdims=True) + 1e-300

    def rank(rows: ArrayLike) -> int:
        return int(np.count_nonzero(np.linalg.svd(features[np.array(rows)], compute_uv=False) > 1e-9))

    whole = rank(range(len(terms)))
    if whole == len(terms):
        return []
    powers = [tuple(variable for variable in term if variable >= n) for term in terms]
    groups = {power: np.array([each == power for each in powers]) for power in powers if power}
    return [power for power, rows in groups.items() if rank(rows) + rank(~rows) > whole]


def identifiable(terms: list[Monomial], z: Array, n: int) -> bool:
    """Whether a critic with these terms can learn from these samples what the inputs do."""
    return z.shape[1] >= len(terms) and not _hidden_inputs(terms, z, n)


def require_identifiable(terms: list[Monomial], z: Array, n: int) -> None:
    """Refuse samples that are not `identifiable`, and say why."""
    if z.shape[1] < len(terms):
        raise DataError(
            f"too little data: {z.shape[1]} transitions for a critic_basis of {len(terms)} terms; "
            "record more, use fewer terms, or set method to 'resampled'"
        )
    if hidden := _hidden_inputs(terms, z, n):
        names = ", ".join(format_monomial(term, _variable_names(n, len(z) - n)) for term in hidden)
        raise DataError(
            f"the data cannot tell {names} from the other terms of critic_basis: "
            "record each input at three or more levels, or set method to 'resampled'"
        )


def _affordable(z: Array, n: int, degree: int, samples_per_term: int) -> list[Monomial]:
    """The polynomial terms of this degree, or none if they are too many."""
    if math.comb(n + degree, n) > CHOSEN_TERMS_MAX:
        return []
    terms = _polynomial("critic_basis", n, len(z) - n, degree)
    return terms if len(terms) <= min(CHOSEN_TERMS_MAX, z.shape[1] / samples_per_term) else []


@dataclass(frozen=True)
class Survey:
    """What regressions of x⁺ on z say about the plant."""

    degree: int  # of the critic that suits it
    blur: float  # what a polynomial leaves unexplained, over what it gains on a linear fit
    at_rest: bool  # z = 0 is an equilibrium, as the paper assumes
    reach: Array  # (m,): how many times its recorded range each input may span


def _survey(z: Array, z_next: Array) -> Survey:
    n, linear = len(z_next), [(), *monomials(range(len(z)), 1)]
    slopes, error = _regress(linear, z, z_next)
    richest = _affordable(z, n, 3, 2) or _affordable(z, n, 2, 2) or linear
    coefficients, least_error = _regress(richest, z, z_next)
    bend = math.sqrt(np.maximum(error**2 - least_error**2, 0).sum())
    blur = float(np.linalg.norm(least_error) + 1e-9) / (bend + 1e-15)

    # A cubic critic needs clean data from a nonlinear plant, and samples to spare. It extrapolates badly and
    # is evaluated at x⁺, so the plant must not fling its states beyond the data in one tick.
    cubic = _affordable(z, n, 3, SAMPLES_PER_CUBIC_TERM)
    growth = np.std(slopes[1 : 1 + n].T @ z[:n], axis=1).max()
    degree = 3 if cubic and blur < CLEAN and growth < GROWTH_MAX and not _hidden_inputs(cubic, z, n) else 2
    at_rest = bool(np.all(np.abs(coefficients[0]) <= 2 * least_error + 1e-9))
    # The further an input's effect stands above what a linear plant leaves unexplained, the further it holds.
    reach = np.linalg.norm(slopes[1 + n :], axis=1) / (np.linalg.norm(error) + 1e-12)
    return Survey(degree, blur, at_rest, np.maximum(reach, 1.0))


def choose_design(settings: Settings, x: Array, u: Array, x_next: Array) -> Design:
    """The design for these transitions, honouring any bases in `settings`."""
    (samples, n), m = x.shape, u.shape[1]
    signals = np.hstack([x, u])
    low, high, spread = signals.min(axis=0), signals.max(axis=0), signals.std(axis=0)
    centred = bool(np.any((low > 0) | (high < 0)))  # the data lies to one side of the origin
    centre = signals.mean(axis=0) if centred else np.zeros(n + m)
    z, z_next = ((signals - centre) / spread).T, ((x_next - centre[:n]) / spread[:n]).T

    survey = _survey(z, z_next)
    at_rest = survey.at_rest and not centred
    critics = _terms("critic_basis", settings.critic_basis or survey.degree, n, m, centred, at_rest)
    actor_degree = max(1, max(map(len, critics[0])) - 1)
    actors = _terms("actor_basis", settings.actor_basis or actor_degree, n, 0, centred, at_rest)
    regulating, tracking = map(Bases, critics, actors)

    # The weights must leave a few samples for each term: the scarcer they are, the wider. Narrow
    # weights also amplify noise, and gain nothing on a linear plant, whose blur is huge.
    scarcity = min(len(regulating.critic) / samples, 0.99)
    width = math.sqrt(2.5 * n * scarcity ** (3 / (n + m)) / (1 - scarcity))
    width = math.sqrt(max(width, WIDTH_MIN) ** 2 + survey.blur)
    middle, reach = (low + high)[n:] / 2, (high - low)[n:] / 2 * survey.reach
    # Terms that were listed one by one are trusted, unless the plant looks linear.
    trusted = isinstance(settings.critic_basis, tuple) and survey.blur < 1
    ridge = 0.0 if trusted else RIDGE * survey.blur**2
    misfit = float(np.linalg.norm(_regress(monomials(range(n + m), 1), z, z_next)[1]))
    return Design(
        centre, spread, tracking, regulating, misfit, width, ridge, (middle - reach, middle + reach)
    )
