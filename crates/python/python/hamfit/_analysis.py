"""The methods of a model that put it to work."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._answers import Equilibrium, Experiment, Linearization, Scorecard, as_columns
from ._arrays import Array, floats
from ._errors import UsageError, library
from ._results import Measured


def _listed(values: ArrayLike | None, name: str) -> list[float] | None:
    return None if values is None else [float(x) for x in floats(values, name).ravel()]


def _checked(lead: int | None) -> int | None:
    if lead is not None and lead < 1:
        raise UsageError(f"`lead` is {lead}; give one or more rows")
    return lead


class Analysed(ABC):
    """What a `Model` says beyond its motion. Parameters and constant inputs are keywords."""

    _native: _native.Model

    @abstractmethod
    def _at(self, signals: Mapping[str, Any]) -> Any: ...

    @abstractmethod
    def _read(self, data: Any, columns: Mapping[str, Any], to_follow: bool) -> Any: ...

    def _ask(self, signals: Mapping[str, Any], question: str, *arguments: Any) -> Any:
        with library():
            answer = getattr(_native.Analysis(self._at(signals)), question)(*arguments)
        return json.loads(answer) if isinstance(answer, str) else answer

    def linearize(self, at: ArrayLike | None = None, **signals: float) -> Linearization:
        """A, B, C, D and the poles about the state `at`, or about rest.

        >>> import hamfit
        >>> model = hamfit.fit(hamfit.generate("double-well"), model="formula")
        >>> sorted(round(pole.real, 4) for pole in model.linearize([0, 0]).poles)
        [-1.0, 1.0]
        """
        return Linearization.of(self._ask(signals, "linearize", _listed(at, "at")))

    def response(
        self, omega: ArrayLike | None = None, at: ArrayLike | None = None, **signals: float
    ) -> dict[str, Array]:
        """The columns `input`, `output`, `omega`, `gain`, `phase`, `gain_se` and `phase_se`.

        They hold a row for each input, measured column and frequency. The phase is in radians.
        """
        omegas = _listed(omega, "omega") or []
        return as_columns(self._ask(signals, "response", _listed(at, "at"), omegas))

    def backbone(self, **signals: float) -> dict[str, Array]:
        """The `omega` and the `decay` of each `mode` at each `amplitude` of its `column`."""
        return as_columns(self._ask(signals, "backbone"))

    def equilibria(self, **signals: float) -> list[Equilibrium]:
        """The states of rest within the range of the data, with their stability."""
        return [Equilibrium.of(own) for own in self._ask(signals, "equilibria")]

    def section(
        self, start: ArrayLike, column: str, level: float = 0, points: int = 500, **signals: float
    ) -> tuple[Array, Array]:
        """The times and the states at which the orbit has `column` rise through `level`."""
        if points < 1:
            raise UsageError(f"`points` is {points}; give one or more")
        found = self._ask(signals, "section", _listed(start, "start"), column, level, points)
        return np.array([time for time, _ in found]), np.array([state for _, state in found])

    def lyapunov(
        self, start: ArrayLike, duration: float | None = None, **signals: float
    ) -> list[Measured]:
        """The Lyapunov exponents of the orbit from `start`, the largest first."""
        found = self._ask(signals, "lyapunov", _listed(start, "start"), duration)
        return [Measured(**own) for own in found]

    def torque(self, q: ArrayLike, v: ArrayLike, a: ArrayLike, **signals: float) -> Array:
        """The inputs that give the accelerations `a` at the positions `q` and velocities `v`.

        The last axis holds the positions, and that of the result the inputs. With fewer inputs than
        positions they come as near as they can.
        """
        given = (np.atleast_1d(floats(*own)) for own in ((q, "q"), (v, "v"), (a, "a")))
        try:
            parts = np.broadcast_arrays(*given)
        except ValueError:
            raise UsageError("give `q`, `v` and `a` of one shape") from None
        *shape, count = parts[0].shape
        states = np.concatenate(parts[:2], axis=-1).reshape(-1, 2 * count)
        found = self._ask(signals, "torque", states.tolist(), parts[2].reshape(-1, count).tolist())
        return np.array(found, dtype=float).reshape(*shape, -1)

    def suggest(self, **signals: float) -> Experiment:
        """The release or the drive that would tell most about the model's parameters."""
        return Experiment(**self._ask(signals, "suggest"))

    def score(self, data: Any, lead: int | None = None, **columns: Any) -> Scorecard:
        """The errors of a free run over each run of `data`, which is read as for `follow`."""
        with library():
            read = self._read(data, columns, True)
        return Scorecard.of(self._ask({}, "score", read, _checked(lead)))


def compare(
    models: Sequence[Analysed], data: Any, lead: int | None = None, **columns: Any
) -> list[Scorecard]:
    """The score of each model on `data`, with its `odds` against the best."""
    with library():
        entries = [(model._native, model._read(data, columns, True)) for model in models]
        return [Scorecard.of(own) for own in json.loads(_native.compare(entries, _checked(lead)))]
