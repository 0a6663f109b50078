"""What a fit found, as plain records. `pandas.DataFrame` makes a table of any list of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import Array

# The standard deviations within which 95% of a normal variable lies.
_NORMAL_95 = 1.96


class _Record:
    """Its fields can also be read as keys, which are those of `hamfit show --json`."""

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]


@dataclass(frozen=True)
class Measured(_Record):
    """A value. Its error is None if the data do not determine it, and zero if it is fixed."""

    value: float
    standard_error: float | None


@dataclass(frozen=True)
class Term(_Record):
    """One term of a formula: `coefficient` times `expression`."""

    expression: str
    coefficient: float
    standard_error: float | None


@dataclass(frozen=True)
class Friction(Term):
    """A force of minus `coefficient` times `expression` on a `contact`."""

    contact: str


@dataclass(frozen=True)
class Force(Term):
    """What an input adds to the force on a `position`."""

    position: str


@dataclass(frozen=True)
class Mode(_Record):
    """A small swing about rest: exp(-decay t) cos(omega t)."""

    omega: float
    omega_error: float | None
    decay: float
    decay_error: float | None


@dataclass(frozen=True)
class Score(_Record):
    """The root mean square `error` of one column's held-out forecasts, beside its `motion`."""

    column: str
    error: float
    motion: float
    noise: float | None
    diverged: bool = False


@dataclass(frozen=True)
class Noise(_Record):
    """The standard deviations of one column's noise. Those that the data do not call for are zero.

    `sensor` is white, and `proportional` is a share of the value. In unit time a random `force`
    moves the velocity or momentum by so much, and the sensor's zero wanders by `drift`. That zero
    is off by `zero` where a stretch of rows begins.
    """

    sensor: float
    proportional: float
    force: float
    drift: float
    zero: float


@dataclass(frozen=True)
class Rival(_Record):
    """Another law, and its `odds` against the one that was chosen."""

    equations: dict[str, str] | None
    odds: float


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance `matrix` of the results with these `names` and `values`."""

    names: list[str]
    values: Array
    matrix: Array

    @property
    def correlations(self) -> Array:
        """The matrix, scaled to ones on its diagonal."""
        errors = np.sqrt(np.diag(self.matrix))
        return np.asarray(self.matrix / np.outer(errors, errors))


@dataclass(frozen=True, eq=False)
class Forecast:
    """One row of `states` for each of `times`, with their standard errors."""

    columns: list[str]
    times: Array
    states: Array
    standard_errors: Array

    @property
    def lower(self) -> Array:
        """The lower edge of the 95% band."""
        return self.states - _NORMAL_95 * self.standard_errors

    @property
    def upper(self) -> Array:
        """Its upper edge."""
        return self.states + _NORMAL_95 * self.standard_errors


@dataclass(frozen=True, eq=False)
class PairCurve:
    """The interaction of two bodies at some distances. A positive force repels."""

    energy: Array
    energy_error: Array
    force: Array
    force_error: Array
