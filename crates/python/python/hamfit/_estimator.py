"""hamfit as an estimator of scikit-learn, which it does not need."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._arrays import Array
from ._errors import UsageError
from ._fit import fit
from ._functions import optional
from ._model import Model


class Estimator:
    """`fit` as a class, for `clone`, `cross_val_score` and `GridSearchCV`.

    `X` is a list of runs, each a table or an array, so that a fold holds out whole runs. One table
    does too, if the folds are not shuffled. `options` holds any further keywords of `hamfit.fit`,
    and `lead` is that of `Model.score`. After `fit`, the model is `model_`.

    >>> import numpy as np, hamfit
    >>> t = np.arange(0, 12, 0.05)
    >>> runs = [{"t": t, "x": (a * np.cos(2 * t)).round(3)} for a in (0.5, 1.0, 0.7)]
    >>> estimator = hamfit.Estimator(q="x", model="formula").fit(runs[:2])
    >>> round(estimator.score(runs[2:]), 3)
    1.0
    """

    def __init__(
        self,
        *,
        q: Any = None,
        v: Any = None,
        p: Any = None,
        x: Any = None,
        input: Any = None,
        time: str | None = None,
        dt: float | None = None,
        names: Any = None,
        angles: Any = None,
        damping: bool | None = None,
        model: str | None = None,
        hidden: Any = None,
        seed: int | None = None,
        lead: int | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.q, self.v, self.p, self.x, self.input = q, v, p, x, input
        self.time, self.dt, self.names = time, dt, names
        self.angles, self.damping = angles, damping
        self.model, self.hidden, self.seed = model, hidden, seed
        self.lead, self.options = lead, options

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The arguments that it was made with."""
        return {name: getattr(self, name) for name in Estimator.__init__.__kwdefaults__ or ()}

    def set_params(self, **params: Any) -> "Estimator":
        """Change some of those."""
        for name, value in params.items():
            if name not in self.get_params():
                raise UsageError(f"`{name}` is no argument of Estimator; put it in `options`")
            setattr(self, name, value)
        return self

    def __repr__(self) -> str:
        given = (f"{k}={value!r}" for k, value in self.get_params().items() if value is not None)
        return f"Estimator({', '.join(given)})"

    def __sklearn_tags__(self) -> Any:
        tags = optional("sklearn.utils")
        return tags.Tags(estimator_type=None, target_tags=tags.TargetTags(required=False))

    def fit(self, X: Any, y: None = None) -> "Estimator":
        """Learn the law of the runs `X`."""
        keys = {name: value for name, value in self.get_params().items() if value is not None}
        keys.pop("lead", None)
        more = keys.pop("options", {})
        self.model_ = fit(X, **{"progress": False, **more, **keys})
        return self

    def _fitted(self) -> Model:
        if not hasattr(self, "model_"):
            raise UsageError("the estimator has no model yet; call `fit` first")
        return self.model_

    def predict(self, X: Any) -> Array:
        """The state in each row of `X`, by a free run from the lead of each run."""
        model = self._fitted()
        followed = model.follow(X, self.lead, names=self.names)
        return np.column_stack([followed[name] for name in model.columns if name in followed])

    def score(self, X: Any, y: None = None) -> float:
        """R² of those free runs, as a mean over the measured columns."""
        scores = self._fitted().score(X, self.lead, names=self.names).scores
        return float(np.mean([1 - (own.error / own.motion) ** 2 for own in scores if own.motion]))
