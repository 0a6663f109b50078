"""A fitted model."""

import copy
import json
import os
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Literal, cast, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._analysis import Analysed
from ._answers import Pole
from ._arrays import Array, floats, unpacked
from ._data import by_name, tables_and_columns
from ._errors import HamfitError, UsageError, library, logger
from ._feedback import closed_loop, is_controller
from ._functions import Functions, on_jax, on_torch, optional
from ._inputs import signal
from ._report import Report, overview
from ._results import (
    Covariance,
    Force,
    Forecast,
    Friction,
    Measured,
    Mode,
    Noise,
    PairCurve,
    Rival,
    Score,
    Term,
)
from ._tables import labelled
from ._wording import in_python

Input = ArrayLike | Callable[[float], float]
Controller = Callable[[float, Array], float]
TextFormat = Literal["python", "sympy", "latex", "lammps", "c", "matlab", "casadi"]


def load(path: str | os.PathLike[str]) -> "Model":
    """Read a model file of this or any earlier release, from Python or from the command."""
    with library():
        return Model(_native.Model.load(path))


def _from_bytes(data: bytes) -> "Model":
    with library():
        return Model(_native.Model.from_bytes(data))


class Model(Analysed):
    """A learned energy function, from `fit` or `load`.

    A state is the values of `columns`: the positions, then the momenta or velocities. Methods take
    states along the last axis, and the model's parameters, inputs and time `t` as keywords.

    >>> import hamfit
    >>> model = hamfit.fit(hamfit.generate("harmonic-oscillator"), model="formula")
    >>> sorted((term.expression, round(term.coefficient, 4)) for term in model.terms)
    [('p1^2', 0.5), ('q1^2', 0.5)]
    >>> model.energy([[1.0, 0.0], [1.0, 2.0]]).round(4)
    array([0.5, 2.5])
    """

    def __init__(self, native: _native.Model, data: _native.Data | None = None) -> None:
        self._native = native
        self._data = data

    def __reduce__(self) -> tuple[Callable[[bytes], "Model"], tuple[bytes]]:
        with library():
            return _from_bytes, (self._native.to_bytes(),)

    def __str__(self) -> str:
        return in_python(self._native.summary())

    def __repr__(self) -> str:
        return f"<hamfit.Model of {len(self.columns)} coordinates, graded {self.grade}>"

    def _repr_html_(self) -> str:
        page = ""
        try:
            page = "" if self._data is None else self.report().html
        except HamfitError as error:
            logger.info("the model is shown without figures: %s", error)
        equations = in_python(self._native.equations())
        return overview(self.verdict, self.grade == "good", self.warnings, equations, page)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the file that the command reads. If that fails, an earlier one stays.

        Unless `force` is given, it replaces only an empty file or a model, and an interrupted model
        does not replace a finished one.
        """
        with library():
            self._native.save(path, force)

    @cached_property
    def _result(self) -> dict[str, Any]:
        with library():
            return dict(json.loads(self._native.json()))

    def to_dict(self) -> dict[str, Any]:
        """All results, as `hamfit show --json` prints them."""
        return copy.deepcopy(self._result)

    def _measured(self, key: str) -> dict[str, Measured]:
        return {name: Measured(**entry) for name, entry in self._result[key].items()}

    @property
    def grade(self) -> Literal["good", "fair", "unconfirmed", "poor"]:
        """How far the model can be trusted, by data that the fit never saw."""
        return self._result["grade"]  # type: ignore[no-any-return]

    @property
    def verdict(self) -> str:
        """The grade and its reason, in a sentence."""
        return str(self._result["verdict"])

    @property
    def warnings(self) -> list[str]:
        """What the model lacks or the data leave open."""
        return [in_python(text) for text in self._result["warnings"]]

    @property
    def notes(self) -> list[str]:
        """What was skipped or assumed."""
        return [in_python(text) for text in self._result["notes"]]

    @property
    def interrupted(self) -> bool:
        """Whether the fit was stopped early."""
        return bool(self._result["interrupted"])

    @property
    def columns(self) -> list[str]:
        """The names of the coordinates of a state."""
        return self._native.columns()

    @property
    def inputs(self) -> list[str]:
        """The names of what drives the system. Each is zero unless it is given."""
        return list(self._result["inputs"])

    @property
    def parameters(self) -> list[str]:
        """The names of the settings of a run. Each must be given."""
        return list(self._result["parameters"])

    @property
    def terms(self) -> list[Term]:
        """The terms of a formula. A network has none."""
        return [Term(**entry) for entry in self._result["terms"]]

    @property
    def friction(self) -> list[Friction]:
        """The learned friction."""
        return [Friction(**entry) for entry in self._result["friction"]]

    @property
    def forces(self) -> list[Force]:
        """The learned forces of the inputs."""
        return [Force(**entry) for entry in self._result["forces"]]

    @property
    def modes(self) -> list[Mode]:
        """The small swings about rest, slowest first."""
        return [Mode(**entry) for entry in self._result["modes"]]

    @property
    def poles(self) -> list[Pole]:
        """The poles at rest, stable or not, slowest first."""
        return [Pole(**entry) for entry in self._result["poles"]]

    @property
    def scores(self) -> list[Score]:
        """The held-out forecasts of each column."""
        return [Score(**entry) for entry in self._result["scores"]]

    @property
    def constants(self) -> dict[str, Measured]:
        """The named constants of a written model, and those inside the terms of a formula."""
        return self._measured("constants")

    @property
    def delays(self) -> dict[str, Measured]:
        """The time by which each input acts late, if it does."""
        return self._measured("delays")

    @property
    def impacts(self) -> list[dict[str, str]]:
        """The `gap` and the `restitution` of each contact, with the fitted constants put in."""
        return [dict(impact) for impact in self._result["impacts"]]

    @property
    def invariants(self) -> list[str]:
        """The quantities that the law conserves, as expressions in the columns."""
        return [invariant["expression"] for invariant in self._result["invariants"]]

    @property
    def masses(self) -> dict[str, Measured]:
        """The constant masses: relative to the first, unless an input sets the scale."""
        return self._measured("masses")

    @property
    def equations(self) -> dict[str, str] | None:
        """The rate of change of each column, as SymPy reads it. A network has none."""
        return cast("dict[str, str] | None", copy.copy(self._result["equations"]))

    @property
    def noise(self) -> dict[str, Noise]:
        """The noise of each column."""
        return {name: Noise(**entry) for name, entry in self._result["noise"].items()}

    @property
    def log_evidence(self) -> float | None:
        """The log likelihood of the fitted rows, less Schwarz's price of the parameters."""
        return cast("float | None", self._result["log_evidence"])

    @property
    def rivals(self) -> list[Rival]:
        """The other laws that the data allow, the likeliest first."""
        return [Rival(**entry) for entry in copy.deepcopy(self._result["rivals"])]

    @cached_property
    def covariance(self) -> Covariance:
        """The covariance of the terms, constants and other results that have errors."""
        with library():
            results, matrix = self._native.covariance()
        values = np.array([value for _, value in results])
        count = len(results)
        return Covariance([name for name, _ in results], values, unpacked(matrix, count, count))

    def _at(self, signals: Mapping[str, Any]) -> _native.Model:
        values = [(name, floats(value, name)) for name, value in signals.items()]
        for name, value in values:
            if value.ndim > 0:
                raise UsageError(f"`{name}` takes one number here")
        return self._native.at([(name, float(x)) for name, x in values]) if values else self._native

    def _states(self, states: Any) -> Array:
        """An array, or the model's columns of a frame, a series or a dict."""
        if (columns := labelled(states, self.columns)) is not None:
            for name in self.columns:
                if name not in columns:
                    raise UsageError(
                        f"the states have no column `{name}`; label them as `model.columns` are, "
                        "or give a plain array in that order"
                    )
            states = np.stack([floats(columns[name], name) for name in self.columns], axis=-1)
        array = floats(states, "states")
        if array.shape[-1:] != (len(self.columns),):
            raise UsageError(
                f"the states have the shape {array.shape}, but their last axis must hold the "
                f"{len(self.columns)} values of {', '.join(self.columns[:16])}"
            )
        return array

    def _evaluate(self, quantity: str, states: Any, signals: Mapping[str, Any]) -> Array:
        array = self._states(states)
        with library():
            values = getattr(self._at(signals), quantity)(array.tobytes())
        return unpacked(values, *(array.shape if quantity == "field" else array.shape[:-1]))

    def energy(self, states: ArrayLike, /, **signals: float) -> Array:
        """H at each state."""
        return self._evaluate("energy", states, signals)[()]

    def uncertainty(self, states: ArrayLike, /, **signals: float) -> Array:
        """The standard error of H at each state. Far from the data it is too small."""
        return self._evaluate("uncertainty", states, signals)[()]

    def field(self, states: ArrayLike, /, **signals: float) -> Array:
        """The rate of change of each state, with all forces."""
        return self._evaluate("field", states, signals)

    def covers(self, states: ArrayLike, /, **signals: float) -> NDArray[np.bool_]:
        """Whether each state lies in the region that the data covered."""
        return self._evaluate("covers", states, signals) > 0

    def vector_field(self, t: float, y: ArrayLike, /, **signals: Input) -> Array:
        """dy/dt as `scipy.integrate.solve_ivp` wants it. An input may be a function of the time.

        >>> import hamfit
        >>> from scipy.integrate import solve_ivp
        >>> model = hamfit.fit(hamfit.generate("harmonic-oscillator"), model="formula")
        >>> solve_ivp(model.vector_field, (0, 1), [1, 0], rtol=1e-8).y[:, -1].round(3)
        array([ 0.54 , -0.841])
        """
        values = {name: given(t) if callable(given) else given for name, given in signals.items()}
        if "t" in self._native.signals():
            values["t"] = t
        is_labelled = labelled(y, self.columns) is not None
        return self._evaluate("field", y if is_labelled else floats(y, "y").T, values).T

    def _path(
        self,
        start: Any,
        times: Any,
        signals: dict[str, Any],
        damping: bool,
        *,
        uncertainty: bool = False,
        scatter: bool = False,
    ) -> Array:
        state, times = self._states(start), floats(times, "times")
        if state.ndim != 1 or times.ndim != 1 or len(times) == 0 or not np.isfinite(times).all():
            raise UsageError("give one state as `start`, and a list of finite `times`")
        names = [name for name in signals if name in self.inputs]
        inputs = [signal(n, signals.pop(n), times, self._native.time_scale()) for n in names]
        with library():
            model = self._at(signals)
            model = model if damping else model.without_damping()
            rows = model.states_at(state.tobytes(), times.tobytes(), inputs, uncertainty, scatter)
        return unpacked(rows, len(times), -1)

    def _controlled(self, start: Array, times: Any, given: dict[str, Any], damping: bool) -> Array:
        times = floats(times, "times")
        if times.ndim != 1 or not (np.isfinite(times).all() and (np.diff(times) >= 0).all()):
            raise UsageError("give a list of finite `times` that increase")
        if self.impacts or self.delays:
            raise UsageError("a controller cannot be tried on a model with impacts or delays")
        with library():
            model = self if damping else Model(self._native.without_damping())

        def value(name: str, time: float, state: Array) -> Any:
            own = given[name]
            if name in controllers:
                return np.squeeze(own(time, state.copy()))
            if callable(own) or np.ndim(own) == 0:
                return own
            return np.interp(time, times, floats(own, name))

        def rates(time: float, state: Array) -> Array:
            values = {name: value(name, time, state) for name in given}
            return model.vector_field(time, state, **values)

        controllers = {name for name, own in given.items() if is_controller(own)}
        return closed_loop(rates, start, times, self._native.time_scale())

    def simulate(
        self,
        start: ArrayLike,
        times: ArrayLike,
        inputs: Mapping[str, Input | Controller] | None = None,
        *,
        damping: bool = True,
        **signals: Input | Controller,
    ) -> Array:
        """The state at each of `times`, from `start` at the first. Any spacing is as accurate.

        An input is a number, an array with a value for each time, a function of the time, or a
        controller: a function of the time and the state. Inputs and parameters are keywords, or
        entries of `inputs`. `damping=False` switches friction off. Many starts along leading axes
        give as many paths.
        """
        given = {**({} if inputs is None else inputs), **signals}
        starts = self._states(start)
        path = self._controlled if any(map(is_controller, given.values())) else self._path
        if starts.size == 0:
            raise UsageError("give one or more states as `start`")
        rows = starts.reshape(-1, starts.shape[-1])
        paths = np.array([path(row, times, dict(given), damping) for row in rows])
        return paths.reshape(*starts.shape[:-1], *paths.shape[1:])

    def forecast(
        self,
        start: ArrayLike,
        times: ArrayLike,
        inputs: Mapping[str, Input] | None = None,
        *,
        damping: bool = True,
        scatter: bool | Input = False,
        **signals: Input,
    ) -> Forecast:
        """As `simulate`, with a band. It takes the start and the form of the model for granted.

        With `scatter` the band is that of new measurements, which have random forces and the noise
        of their sensors too. Any other value than a truth value is that of a signal of this name.
        """
        if not isinstance(scatter, bool | np.bool_) and "scatter" in self._native.signals():
            signals["scatter"], scatter = scatter, False
        rows = self._path(
            start,
            times,
            {**({} if inputs is None else inputs), **signals},
            damping,
            uncertainty=True,
            scatter=bool(scatter),
        )
        return Forecast(self.columns, floats(times, "times"), *np.split(rows, 2, axis=1))

    def _read(self, data: Any, columns: Mapping[str, Any], to_follow: bool) -> _native.Data:
        tables, chosen = tables_and_columns(data, columns)
        return _native.Data.read(tables, chosen, self._native.data_columns(to_follow))

    def follow(
        self,
        data: Any,
        lead: int | None = None,
        *,
        uncertainty: bool = False,
        scatter: bool = False,
        filter: bool = False,
        **columns: Any,
    ) -> dict[str, Array]:
        """Run freely under the inputs of `data`, from a start fitted to `lead` rows of each run.

        The data are read as those of the fit were, unless keywords say otherwise. The columns that
        are returned have one value for each of their rows.

        `uncertainty` adds the standard errors of the motion as columns `NAME_se`, and `scatter`
        those of new measurements. With `filter`, each row is estimated from all measurements.
        """
        if lead is not None and lead < 1:
            raise UsageError(f"`lead` is {lead}; give one or more rows")
        if lead is not None and filter:
            raise UsageError("`filter` uses all rows; leave out `lead`")
        with library():
            read = self._read(data, columns, True)
            return by_name(*self._native.follow(read, lead, uncertainty, scatter, filter))

    def report(self, data: Any = None, **columns: Any) -> Report:
        """A page that sets the model against `data`, or against those it was just fitted to."""
        with library():
            measurements = self._data if data is None else self._read(data, columns, False)
            if measurements is None:
                raise UsageError("a model that was loaded holds no data; give `data`")
            return Report(in_python(self._native.report(measurements)))

    def pair_potential(self, first: str, second: str, distances: ArrayLike) -> PairCurve:
        """The interaction of two named bodies or species, where pairs share a potential."""
        r = floats(distances, "distances")
        with library():
            values = self._native.pair_potential(str(first), str(second), r.tobytes())
        return PairCurve(*np.moveaxis(unpacked(values, *r.shape, 4), -1, 0))

    @overload
    def export(self, format: Literal["fmu"]) -> bytes: ...

    @overload
    def export(self, format: TextFormat) -> str: ...

    def export(self, format: str) -> str | bytes:
        """The model as source code, as a table for LAMMPS, or as the bytes of an FMU."""
        with library():
            return self._native.fmu() if format == "fmu" else self._native.export(format)

    def casadi(self) -> Any:
        """The rates as a CasADi function of the state, and of the parameters and inputs."""
        optional("casadi")
        namespace: dict[str, Any] = {}
        exec(self.export("casadi"), namespace)
        return namespace["rates"]

    def sympy(self) -> Any:
        """H of a formula as a SymPy expression, in symbols that are named as the columns are."""
        if not self._native.has_energy():
            raise UsageError("the model has no energy; its rates are in `equations`")
        optional("sympy")
        namespace: dict[str, Any] = {}
        exec(self.export("sympy"), namespace)
        return namespace["H"] if "H" in namespace else namespace["energy"]()

    def jax(self) -> Functions:
        """H and the vector field as JAX functions, for `grad`, `jit` and `vmap`."""
        return on_jax(self.export("python"))

    def torch(self) -> Functions:
        """H and the vector field as PyTorch functions, which compute in 64 bits on the CPU."""
        return on_torch(self.export("python"))
