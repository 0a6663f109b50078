"""The work of `cargo xtask bench-odebench`: hamfit and PySINDy on each of some first-order systems.

Each tool is fitted to the noisy run from the first start, and scored by the R² of its forecast
from the second. PySINDy gets the best of many settings, as judged by how well each retraces the
noisy run.
"""

import io
import itertools
import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pysindy as ps
import sympy
from scipy.integrate import solve_ivp

Array = np.ndarray
TIMES = np.linspace(0, 10, 512)
THRESHOLDS = [0.001, 0.01, 0.03, 0.1, 0.3, 1.0]
DEGREES = [1, 2, 3]
# The rows over which differences are smoothed.
WINDOWS = [5, 21, 51]
# A forecast that needs more evaluations of its rates has run away.
MOST_EVALUATIONS = 20_000


class RanAway(Exception):
    """A forecast cannot be finished."""


def path(rates: Callable[[Array], Any], start: Sequence[float], tolerance: float) -> Array | None:
    calls = itertools.count()

    def counted(_: float, x: Array) -> Any:
        if not np.isfinite(x).all() or next(calls) * tolerance > MOST_EVALUATIONS * 1e-6:
            raise RanAway
        return rates(x)

    try:
        solution = solve_ivp(
            counted, TIMES[[0, -1]], start, "LSODA", TIMES, rtol=tolerance, atol=tolerance / 100
        )
    except RanAway:
        return None
    return np.asarray(solution.y.T) if solution.success else None


def r_squared(truth: Array, forecast: Array | None) -> float:
    if forecast is None:
        return -np.inf
    return float(1 - ((truth - forecast) ** 2).sum() / ((truth - truth.mean(0)) ** 2).sum())


def by_hamfit(command: str, seen: Array, start: Sequence[float]) -> tuple[Array | None, float]:
    """The forecast from `start`, and the seconds of the fit."""
    names = [f"x{i}" for i in range(seen.shape[1])]
    with tempfile.TemporaryDirectory() as folder:
        data, model = Path(folder, "data.csv"), Path(folder, "model.safetensors")
        np.savetxt(
            data, np.c_[TIMES, seen], "%.12g", ",", header=",".join(["t", *names]), comments=""
        )
        fit = [command, "fit", str(data), "--x", ",".join(names), "--model", "formula"]
        began = time.perf_counter()
        subprocess.run([*fit, "--threads", "1", "-o", str(model)], capture_output=True, check=False)
        seconds = time.perf_counter() - began
        steps = ["--dt", str(TIMES[1]), "--steps", str(len(TIMES) - 1)]
        simulate = [command, "simulate", str(model), "--from=" + ",".join(map(str, start)), *steps]
        done = subprocess.run(simulate, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        return None, seconds
    return np.loadtxt(io.StringIO(done.stdout), delimiter=",", skiprows=1)[:, 1:], seconds


def sindy_rates(seen: Array, threshold: float, degree: int, window: int) -> Callable[[Array], Any]:
    model = ps.SINDy(
        optimizer=ps.STLSQ(threshold=threshold),
        feature_library=ps.PolynomialLibrary(degree),
        differentiation_method=ps.SmoothedFiniteDifference(smoother_kws={"window_length": window}),
    ).fit(seen, t=TIMES[1])
    powers, coefficients = model.feature_library.powers_, model.coefficients()
    return lambda x: coefficients @ np.prod(x**powers, axis=1)


def by_sindy(
    seen: Array, first: Sequence[float], start: Sequence[float]
) -> tuple[Array | None, float]:
    """The forecast from `start`, and the seconds of all fits and their comparison."""
    began = time.perf_counter()
    models = [sindy_rates(seen, *own) for own in itertools.product(THRESHOLDS, DEGREES, WINDOWS)]
    best = max(models, key=lambda rates: r_squared(seen, path(rates, first, 1e-6)))
    seconds = time.perf_counter() - began
    return path(best, start, 1e-6), seconds


def attempts(command: str, system: dict[str, Any], noise: float, seed: int) -> list[dict[str, Any]]:
    first, second = system["starts"]
    law = sympy.lambdify([sympy.symbols(f"x_0:{len(first)}")], sympy.sympify(system["rates"]))
    fitted, other = (path(law, start, 1e-10) for start in (first, second))
    if fitted is None or other is None:
        sys.exit(f"system {system['id']} cannot be integrated; check its rates and starts")
    seen = fitted * (
        1 + noise * np.random.default_rng([seed, system["id"]]).normal(size=fitted.shape)
    )
    results = []
    for forecast, seconds in (by_hamfit(command, seen, second), by_sindy(seen, first, second)):
        score = r_squared(other, forecast)
        results.append({"r_squared": score if np.isfinite(score) else None, "seconds": seconds})
    return results


def main() -> None:
    warnings.simplefilter("ignore")
    job = json.loads(Path(sys.argv[1]).read_text())
    given = job["noise"], job["seed"]
    print(json.dumps([attempts(job["command"], system, *given) for system in job["systems"]]))


if __name__ == "__main__":
    main()
