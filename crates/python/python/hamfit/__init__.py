"""Learn a system's energy function H(q, p) from noisy trajectories.

>>> import hamfit
>>> model = hamfit.fit(hamfit.generate("double-well"), model="formula")
>>> model.grade
'good'
>>> model.simulate([-1.5, 0.0], [0.0, 0.5, 1.0]).round(3)
array([[-1.5  ,  0.   ],
       [-1.291,  0.748],
       [-0.865,  0.866]])

`discover` takes a file, a frame or arrays, and gives a `Model`. `fit` does the same with the
columns and options that you name.
"""

from ._analysis import compare
from ._answers import Equilibrium, Experiment, Linearization, Pole, Scorecard
from ._data import Inspection, generate, inspect
from ._discover import Discovery, discover
from ._errors import (
    DataError,
    DivergedError,
    EquationError,
    FileError,
    HamfitError,
    HamfitWarning,
    UsageError,
)
from ._estimator import Estimator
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
    "Discovery",
    "DivergedError",
    "EquationError",
    "Equilibrium",
    "Estimator",
    "Experiment",
    "FileError",
    "Force",
    "Forecast",
    "Friction",
    "Functions",
    "HamfitError",
    "HamfitWarning",
    "Inspection",
    "Interrupted",
    "Linearization",
    "Measured",
    "Mode",
    "Model",
    "Noise",
    "PairCurve",
    "Pole",
    "Progress",
    "Report",
    "Rival",
    "Score",
    "Scorecard",
    "Term",
    "UsageError",
    "__version__",
    "compare",
    "discover",
    "fit",
    "generate",
    "inspect",
    "load",
]
