"""The answers of an analysis."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import Array
from ._functions import optional
from ._results import Score
from ._wording import in_python


@dataclass(frozen=True)
class Pole:
    """A motion exp((`real` + i `imag`) t). `complex(pole)` gives the number."""

    real: float
    imag: float
    real_error: float | None
    imag_error: float | None

    def __complex__(self) -> complex:
        return complex(self.real, self.imag)


@dataclass(frozen=True, eq=False)
class Linearization:
    """dx/dt = A x + B u and y = C x + D u, with x counted from `at` and u from `inputs_at`.

    It unpacks to the four matrices, as in `control.ss(*linear)` and `scipy.signal.lti(*linear)`.
    Those do not hold the `delays` of the inputs. `standard_errors` are those of the four.
    """

    state: list[str]
    inputs: list[str]
    outputs: list[str]
    at: Array
    inputs_at: Array
    delays: Array
    poles: list[Pole]
    A: Array
    B: Array
    C: Array
    D: Array
    standard_errors: list[Array] | None
    notes: list[str]

    @classmethod
    def of(cls, answer: dict[str, Any]) -> "Linearization":
        for key in ("at", "inputs_at", "delays", *"ABCD"):
            answer[key] = np.array(answer[key], dtype=float)
        if errors := answer["standard_errors"]:
            answer["standard_errors"] = [np.array(own, dtype=float) for own in errors]
        answer["poles"] = [Pole(**pole) for pole in answer["poles"]]
        answer["notes"] = [in_python(note) for note in answer["notes"]]
        return cls(**answer)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.A, self.B, self.C, self.D))

    def control(self) -> Any:
        """The `StateSpace` of python-control, with the names."""
        names = {"states": self.state, "inputs": self.inputs, "outputs": self.outputs}
        # python-control keeps the dot for the parts of a system.
        labels = {key: [name.replace(".", "_") for name in own] for key, own in names.items()}
        return optional("control").ss(*self, **labels)

    def scipy(self) -> Any:
        """The `StateSpace` of `scipy.signal`."""
        optional("scipy")
        return optional("scipy.signal").StateSpace(*self)


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A state in which nothing moves. An error that is not known is NaN."""

    state: Array
    standard_errors: Array
    poles: list[Pole]
    is_stable: bool

    @classmethod
    def of(cls, answer: dict[str, Any]) -> "Equilibrium":
        state, errors = (np.array(answer[key], dtype=float) for key in ("state", "standard_errors"))
        return cls(state, errors, [Pole(**pole) for pole in answer["poles"]], answer["is_stable"])


@dataclass(frozen=True)
class Experiment:
    """A release from `start`, or a drive of `input` with a sine of this `amplitude` and `omega`.

    `surprise` is how unsure the model is of that motion, in units of the noise, and
    `usual_surprise` how unsure of a typical one.
    """

    start: list[float]
    input: str | None
    amplitude: float
    omega: float
    surprise: float
    usual_surprise: float


@dataclass(frozen=True)
class Scorecard:
    """The errors of free runs over `rows` rows, after `lead` in each run.

    In a comparison, `odds` are those against the best model.
    """

    scores: list[Score]
    lead: int
    rows: int
    odds: float | None
    notes: list[str]

    @classmethod
    def of(cls, answer: dict[str, Any]) -> "Scorecard":
        fields = dict(answer)
        fields["scores"] = [Score(**score) for score in answer["scores"]]
        return cls(**fields)


def as_columns(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """`rows` as arrays, under the names that the command prints. An unknown error is NaN."""
    columns = {}
    for key, first in rows[0].items():
        kind = None if isinstance(first, str | int) else float
        columns[key.replace("_error", "_se")] = np.array([row[key] for row in rows], dtype=kind)
    return columns
