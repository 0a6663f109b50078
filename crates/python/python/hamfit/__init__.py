"""Learn a system's energy function H(q, p) from noisy trajectories.

>>> import hamfit
>>> model = hamfit.fit(hamfit.generate("double-well"), model="formula")
>>> model.grade
'good'
>>> model.simulate([-1.5, 0.0], [0.0, 0.5, 1.0]).round(3)
array([[-1.5  ,  0.   ],
       [-1.291,  0.748],
       [-0.865,  0.866]])

`fit` takes a file, a frame or arrays, and gives a `Model`. `inspect` proposes its keywords.
"""

from ._data import Inspection, generate, inspect
from ._errors import (
    DataError,
    DivergedError,
    EquationError,
    FileError,
    HamfitError,
    HamfitWarning,
    UsageError,
)
from ._fit import Interrupted, fit
from ._functions import Functions
from ._model import Model, load
from ._native import __version__
from ._progress import Progress
from ._report import Report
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

__all__ = [
    "Covariance",
    "DataError",
    "DivergedError",
    "EquationError",
    "FileError",
    "Force",
    "Forecast",
    "Friction",
    "Functions",
    "HamfitError",
    "HamfitWarning",
    "Inspection",
    "Interrupted",
    "Measured",
    "Mode",
    "Model",
    "Noise",
    "PairCurve",
    "Progress",
    "Report",
    "Rival",
    "Score",
    "Term",
    "UsageError",
    "__version__",
    "fit",
    "generate",
    "inspect",
    "load",
]
