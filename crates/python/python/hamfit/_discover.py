"""From a raw table to its law."""

import json
import os
from collections.abc import Callable
from typing import Any

from . import _native
from ._data import as_json, is_about_columns, tables_and_columns
from ._errors import library
from ._fit import finish, warn_unless_good
from ._model import Model
from ._progress import Progress
from ._wording import in_python


class Discovery(Model):
    """A `Model` from `discover`, which also tells how its data were read.

    `arguments` are the keywords with which `fit` gives the same model, `reasons` is the evidence
    for them, and `alternatives` are the other readings that fit about as well.
    """

    def __init__(self, native: _native.Model, data: _native.Data | None, keys: str) -> None:
        super().__init__(native, data)
        self.arguments: dict[str, Any] = json.loads(keys)
        self.reasons: list[str] = []
        self.alternatives: list[Discovery] = []


def discover(
    data: Any,
    *,
    config: str | os.PathLike[str] | None = None,
    progress: bool | Callable[[Progress], object] | None = None,
    **known: Any,
) -> Discovery:
    """Find the columns of `data` and their law: a formula, or a network if that is clearly better.

    `data`, `config` and `progress` are as for `fit`. Any of its keywords for columns or options is
    taken as known. Ctrl-C ends the search with the best model so far.

    >>> import numpy as np, hamfit
    >>> t = np.arange(0, 20, 0.05)
    >>> x = np.exp(-0.1 * t) * np.cos(2 * t) + np.random.default_rng(0).normal(0, 0.003, len(t))
    >>> model = hamfit.discover({"sample": np.arange(len(t)), "t": t, "x (m)": x})
    >>> model.arguments
    {'damping': True, 'model': 'formula', 'q': ['x'], 'time': 't'}
    >>> round(model.modes[0].omega, 2)
    2.0
    """
    columns = {key: value for key, value in known.items() if is_about_columns(key)}
    keys = {key: value for key, value in known.items() if key not in columns}
    with library():
        options = _native.Options(config, as_json(keys))
        running = _native.Fit.discover(*tables_and_columns(data, columns), options)
        native, _ = finish(running, progress, False)
        measurements, chosen, reasons, others = running.discovery()
    found = Discovery(native, measurements, chosen)
    found.reasons = [in_python(reason) for reason in reasons]
    found.alternatives = [Discovery(model, None, own) for model, own in others]
    # The caller's own words stand for what they gave: times in an array, or keys that have no flag.
    given = {key: value for key, value in known.items() if value is not None}
    for model in [found, *found.alternatives]:
        if "t" in given:
            model.arguments.pop("time", None)
            model.arguments.pop("dt", None)
        model.arguments |= given | ({} if config is None else {"config": config})
    warn_unless_good(found)
    return found
