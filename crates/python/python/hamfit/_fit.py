"""A fit from beginning to end."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from . import _native
from ._data import as_json, is_about_columns, tables_and_columns
from ._errors import UsageError, library, pass_on_messages, warn
from ._model import Model
from ._progress import Bar, Progress
from ._times import Span

Names = str | Sequence[str] | None
# How long Python waits for the fit before it looks for Ctrl-C again.
_SPELL_SECONDS = 0.1


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a fit. `model` is the best so far, or None if there was none yet."""

    def __init__(self, model: Model | None) -> None:
        super().__init__(model)
        self.model = model


def _wait(running: _native.Fit, report: Callable[[Progress], object] | None) -> _native.Model:
    reported = None
    while True:
        model = running.wait(_SPELL_SECONDS)
        pass_on_messages()
        latest = running.progress()
        if report is not None and latest is not None and latest != reported:
            report(Progress(*latest))
            reported = latest
        if model is not None:
            return model


def finish(
    running: _native.Fit, progress: bool | Callable[[Progress], object] | None, raises: bool
) -> tuple[_native.Model, bool]:
    """The model, and whether Ctrl-C came. The first ends the fit early; the second gives it up."""
    is_shown = Bar.has_audience() if progress is None else progress is True
    report = progress if callable(progress) else None
    bar = Bar()
    try:
        try:
            return _wait(running, report or (bar if is_shown else None)), False
        except KeyboardInterrupt:
            running.stop()
        try:
            return _wait(running, None), True
        except (KeyboardInterrupt, _native.Failure):
            if raises:
                raise Interrupted(None) from None
            raise
    finally:
        running.stop()
        bar.close()


def warn_unless_good(model: Model) -> None:
    if model.grade != "good":
        warn(" ".join([model.verdict, *model.warnings]))


def fit(
    data: Any,
    *,
    time: str | ArrayLike | Sequence[ArrayLike] | None = None,
    dt: Span | None = None,
    trajectory: str | None = None,
    q: Names = None,
    v: Names = None,
    p: Names = None,
    x: Names = None,
    input: Names = None,
    parameter: Names = None,
    names: Sequence[str] | None = None,
    angles: Names = None,
    damping: bool | None = None,
    particles: int | None = None,
    model: Literal["mlp", "formula"] | None = None,
    energy: str | None = None,
    forces: Mapping[str, str] | None = None,
    rates: Mapping[str, str] | None = None,
    delays: Mapping[str, float | str] | None = None,
    impacts: Sequence[Mapping[str, str]] | None = None,
    constants: Mapping[str, float | Mapping[str, float]] | None = None,
    config: str | os.PathLike[str] | None = None,
    progress: bool | Callable[[Progress], object] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
    on_interrupt: Literal["return", "raise"] = "return",
    **more: Any,
) -> Model:
    """Learn the energy function of `data`.

    Other threads run meanwhile. Ctrl-C ends the fit with the best model so far. A model that is
    not graded good comes with a `HamfitWarning`.

    Parameters
    ----------
    data
        A path, a pandas, polars or Arrow table, a dict of columns, or an array with time down its
        rows. Or a list of these, each of which starts new trajectories. NaN is a gap.
    time, dt
        The column of times, or the times themselves (for a list, one array or a list of them).
        Or the interval between rows. `t` takes either, as in PySINDy. Dates and durations count in
        seconds.
    trajectory
        The column that tells runs apart.
    q, v, p
        The columns of positions, and of their velocities or canonical momenta if measured.
    x
        The columns of states without inertia, whose rates are learned.
    input, parameter
        The columns that drive the system, and those that are constant within a run.
    names
        The names of an array's columns. Without them an even number is `q1, .., p1, ..`, and an
        odd number is positions.
    angles, damping, particles
        The positions that are angles; whether there is friction; the dimension of space, if the
        positions are those of bodies.
    model
        A network, or a formula with error bars.
    energy, forces, rates, delays, impacts, constants
        A written model.
    config
        A TOML file of options. Keywords override it.
    progress
        Whether a bar is shown, which by default it is in a terminal or a notebook. Or a function
        that is called with each `Progress`.
    checkpoint, resume, force
        A file for the state of the fit, whether to go on from it, and whether it may replace a file
        that is no checkpoint.
    on_interrupt
        With "raise", Ctrl-C raises `Interrupted`, a `KeyboardInterrupt` whose `model` is the best
        so far. That stops a loop of fits.
    **more
        Any other flag of `hamfit fit` or key of a config, with `_` for `-`.

    Examples
    --------
    >>> import numpy as np, hamfit
    >>> t = np.arange(0, 20, 0.05)
    >>> x = np.exp(-0.1 * t) * np.cos(2 * t) + np.random.default_rng(0).normal(0, 0.003, len(t))
    >>> model = hamfit.fit({"t": t, "x": x}, q="x", damping=True, model="formula")
    >>> round(model.modes[0].omega, 2), round(model.modes[0].decay, 2)
    (2.0, 0.1)
    """
    if resume and checkpoint is None:
        raise UsageError("`resume` needs the `checkpoint` to go on from")
    if on_interrupt not in ("return", "raise"):
        raise UsageError(f'`on_interrupt` is {on_interrupt!r}; give "return" or "raise"')
    columns: dict[str, Any] = {"time": time, "dt": dt, "trajectory": trajectory, "names": names}
    columns |= {"q": q, "v": v, "p": p, "x": x, "input": input, "parameter": parameter}
    columns |= {key: value for key, value in more.items() if is_about_columns(key)}
    keys: dict[str, Any] = {
        "angles": angles,
        "damping": damping,
        "particles": particles,
        "model": model,
    }
    keys |= {"energy": energy, "forces": forces, "constants": constants}
    keys |= {"rates": rates, "delays": delays, "impacts": impacts}
    keys |= {key: value for key, value in more.items() if not is_about_columns(key)}
    with library():
        options = _native.Options(config, as_json(keys))
        tables, chosen = tables_and_columns(data, columns)
        measurements = _native.Data.read(tables, options.columns(chosen), "{}")
        running = _native.Fit(measurements, options, checkpoint, resume, force)
        native, is_interrupted = finish(running, progress, on_interrupt == "raise")
    fitted = Model(native, measurements)
    if is_interrupted and on_interrupt == "raise":
        raise Interrupted(fitted)
    warn_unless_good(fitted)
    return fitted
