"""Prints the table of docs/pysindy.md. Needs the hamfit package and `pip install pysindy==2.1.0`.

Both tools get the same noisy runs. PySINDy is tuned on two of them, which it is not fitted to at
first; hamfit sets its own test data aside. Neither sees the true law or the states that are scored.
"""

import itertools
import re
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pysindy as ps

import hamfit

Array = np.ndarray
Field = Callable[[Array], Array]
Method = tuple[bool, float]

RUNS, TUNING_RUNS, ROWS, INTERVAL = 8, 2, 400, 0.05
NOISES = [0.01, 0.1]
# Forecasts span this many rows, from this many new states. Tuning uses shorter ones.
HORIZON, FORECASTS, TUNING_HORIZON = 200, 20, 50
THRESHOLDS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.4]
# Smoothed differences over this many rows, or the weak form over this half span.
METHODS = [(False, 7), (False, 15), (False, 31), (True, 0.4), (True, 0.8), (True, 1.6)]
# Among settings whose tuning error is within this factor of the best, the fewest terms win.
AS_GOOD = 1.02


@dataclass
class System:
    name: str
    rates: Callable[..., list[Array]]
    start_size: list[float]
    # The terms of each equation in PySINDy's names, and those of H in hamfit's.
    equations: list[set[str]]
    energy: set[str]
    keywords: dict[str, Any] = field(default_factory=dict)


SYSTEMS = [
    System(
        "double well",
        lambda q, p: [p, q - q**3],
        [1.5, 1.0],
        [{"x1"}, {"x0", "x0^3"}],
        {"p1^2", "q1^2", "q1^4"},
    ),
    System(
        "damped pendulum",
        lambda q, p: [p, -np.sin(q) - 0.15 * p],
        [2.5, 0.6],
        [{"x1"}, {"sin(x0)", "x1"}],
        {"p1^2", "cos(q1)"},
        {"q": "q1", "v": "p1", "angles": "q1", "damping": True},
    ),
    System(
        "Hénon–Heiles",
        lambda x, y, u, v: [u, v, -x - 2 * x * y, -y - x * x + y * y],
        [0.28] * 4,
        [{"x2"}, {"x3"}, {"x0", "x0 x1"}, {"x1", "x0^2", "x1^2"}],
        {"p1^2", "p2^2", "q1^2", "q2^2", "q1^2*q2", "q2^3"},
    ),
    System(
        "van der Pol",
        lambda q, p: [p, (1 - q * q) * p - q],
        [2.5, 2.5],
        [{"x1"}, {"x0", "x1", "x0^2 x1"}],
        {"p1^2", "q1^2"},
        {"q": "q1", "v": "p1", "damping": True},
    ),
]


def flow(rates: Field, starts: Array, rows: int, steps: int) -> Array:
    """Runs × rows × coordinates, by the classical Runge–Kutta method."""
    h, y, path = INTERVAL / steps, starts, [starts]
    for _ in range(rows - 1):
        for _ in range(steps):
            k1 = rates(y)
            k2 = rates(y + h / 2 * k1)
            k3 = rates(y + h / 2 * k2)
            y = np.clip(y + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(y + h * k3)), -1e3, 1e3)
        path.append(y)
    return np.stack(path, axis=1)


def library(system: System) -> Any:
    """Cubic polynomials, and for an angle its sine and cosine, which hamfit is told of too."""
    polynomials = ps.PolynomialLibrary(degree=3)
    if "angles" not in system.keywords:
        return polynomials
    names = [lambda x: f"sin({x})", lambda x: f"cos({x})"]
    return polynomials + ps.CustomLibrary([lambda x: np.sin(x), lambda x: np.cos(x)], names)


def sindy_field(system: System, coefficients: Array) -> tuple[Field, list[set[str]]]:
    """The field with these coefficients, and the terms of each equation."""
    dim = len(coefficients)
    names = library(system).fit(np.zeros((2, dim))).get_feature_names()
    sums = [
        " + ".join(f"{float(c)!r} * {n}" for c, n in zip(row, names, strict=True) if c) or "0"
        for row in coefficients
    ]
    source = [re.sub(r"(?<=\d) x", " * x", text).replace("^", "**") for text in sums]
    variables = ", ".join(f"x{i}" for i in range(dim))
    rates = eval(f"lambda {variables}: [{', '.join(source)}]", {"sin": np.sin, "cos": np.cos})
    terms = [{n for c, n in zip(row, names, strict=True) if c} for row in coefficients]
    return lambda y: np.stack(np.broadcast_arrays(*rates(*y.T), y[:, 0])[:-1], axis=-1), terms


class Recorder(ps.STLSQ):  # type: ignore[misc]
    """Keeps the regression that PySINDy sets up, so that all thresholds can share it."""

    def fit(self, features: Array, rates: Array) -> Any:
        self.problem = np.asarray(features), np.asarray(rates)
        return super().fit(features, rates)


def sindy_fits(system: System, runs: Array, method: Method, thresholds: list[float]) -> list[Array]:
    """The coefficients for each of the thresholds."""
    is_weak, width = method
    times = INTERVAL * np.arange(ROWS)
    np.random.seed(0)
    keywords = {"feature_library": library(system)}
    if is_weak:
        weak = ps.WeakPDELibrary(library(system), spatiotemporal_grid=times, K=100, H_xt=[width])
        keywords = {"feature_library": weak}
    else:
        smoother = {"window_length": int(width), "polyorder": 4}
        keywords["differentiation_method"] = ps.SmoothedFiniteDifference(smoother_kws=smoother)
    recorder = Recorder()
    ps.SINDy(optimizer=recorder, **keywords).fit(list(runs), t=INTERVAL)
    features, rates = recorder.problem
    # The sine and cosine of a velocity are not offered.
    names = library(system).fit(runs[0]).get_feature_names()
    offered = np.array(["(x1)" not in name for name in names])
    fits = []
    for threshold in thresholds:
        fits.append(np.zeros((rates.shape[1], len(names))))
        optimizer = ps.STLSQ(threshold=threshold, alpha=1e-6)
        fits[-1][:, offered] = optimizer.fit(features[:, offered], rates).coef_
    return fits


def tuned_setting(system: System, runs: Array) -> tuple[Method, float]:
    pieces = runs[:TUNING_RUNS].reshape(-1, TUNING_HORIZON, runs.shape[-1])
    trials = []
    for method in METHODS:
        fits = sindy_fits(system, runs[TUNING_RUNS:], method, THRESHOLDS)
        for threshold, coefficients in zip(THRESHOLDS, fits, strict=True):
            rates = sindy_field(system, coefficients)[0]
            # A start is corrected twice by the mean miss, which takes most of its noise out.
            starts = pieces[:, 0]
            for _ in range(2):
                starts = starts + (pieces[:, :8] - flow(rates, starts, 8, 1)).mean(axis=1)
            error = np.nan_to_num(np.std(flow(rates, starts, TUNING_HORIZON, 1) - pieces), nan=1e9)
            trials.append((np.count_nonzero(coefficients), error, (method, threshold)))
    least = min(error for _, error, _ in trials)
    return min(trial for trial in trials if trial[1] <= AS_GOOD * least)[2]


def trial(system: System, noise: float, seed: int) -> list[float]:
    """For hamfit and then PySINDy: whether the terms are right, the error, and the seconds."""
    random = np.random.default_rng(seed)

    def truth(count: int, rows: int) -> Array:
        starts = random.uniform(-1, 1, (count, len(system.start_size))) * system.start_size
        return flow(lambda y: np.stack(system.rates(*y.T), axis=-1), starts, rows, 5)

    runs, unseen = truth(RUNS, ROWS), truth(FORECASTS, HORIZON)
    runs = runs + random.normal(0, noise * runs.std(), runs.shape)

    def error(rates: Field) -> float:
        return float(np.std(flow(rates, unseen[:, 0], HORIZON, 2) - unseen) / unseen.std())

    start = time.perf_counter()
    model = hamfit.fit(runs, dt=INTERVAL, model="formula", progress=False, **system.keywords)
    seconds = time.perf_counter() - start
    # A fitted origin is no further term.
    bare = (re.sub(r" [+-] [\d.e-]+", "", term.expression) for term in model.terms)
    terms = {re.sub(r"(?<![a-z])\((\w+)\)", r"\1", term) for term in bare}
    ours = [terms == system.energy, model.grade == "good", error(model.field), seconds]

    start = time.perf_counter()
    method, threshold = tuned_setting(system, runs)
    tuned = time.perf_counter()
    (coefficients,) = sindy_fits(system, runs, method, [threshold])
    end = time.perf_counter()
    rates, equations = sindy_field(system, coefficients)
    return [*ours, equations == system.equations, error(rates), end - tuned, end - start]


def main() -> None:
    warnings.simplefilter("ignore")
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 5
    print(
        "| system | noise | right terms: hamfit (called good) | PySINDy | forecast error: hamfit "
        "| PySINDy | seconds: hamfit | PySINDy (with tuning) |\n" + "|---" * 8 + "|"
    )
    for system, noise in itertools.product(SYSTEMS, NOISES):
        results = np.array([trial(system, noise, seed) for seed in range(seeds)])
        count, median = results.sum(axis=0).astype(int), np.median(results, axis=0)
        print(
            f"| {system.name} | {noise:.0%} | {count[0]} ({count[1]}) | {count[4]} "
            f"| {median[2]:.2%} | {median[5]:.2%} | {median[3]:.1f} "
            f"| {median[6]:.2f} ({median[7]:.1f}) |",
            flush=True,
        )


if __name__ == "__main__":
    main()
