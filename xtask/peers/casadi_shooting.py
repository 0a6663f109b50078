"""Multiple shooting in CasADi: the five constants of a double pendulum, from noisy states.

IPOPT solves it with the Gauss–Newton Hessian, and with the functions compiled to machine code.
Prints the fastest length of the shooting intervals, its time and the error of the constants.
"""

import os
import tempfile
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd
from common import Array, Curve, read_job, report, seconds

# The rows from one free state to the next.
LENGTHS = [1, 2, 5, 10, 25]


def step(h: float) -> Any:
    """One row on, by the classical Runge–Kutta method."""
    y, constants = ca.SX.sym("y", 4), ca.SX.sym("constants", 5)
    a, b, c, g1, g2 = ca.vertsplit(constants)
    cross = c * ca.cos(y[0] - y[1])
    kinetic = (a * y[2] ** 2 + b * y[3] ** 2 - 2 * cross * y[2] * y[3]) / (2 * (a * b - cross**2))
    slope = ca.gradient(kinetic - g1 * ca.cos(y[0]) - g2 * ca.cos(y[1]), y)
    f = ca.Function("f", [y, constants], [ca.vertcat(slope[2:], -slope[:2])])
    k1 = f(y, constants)
    k2 = f(y + h / 2 * k1, constants)
    k3 = f(y + h / 2 * k2, constants)
    k4 = f(y + h * k3, constants)
    end = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    compiled: dict[str, Any] = {
        "cse": True,
        "jit": True,
        "compiler": "shell",
        "jit_options": {"flags": ["-O2"]},
    }
    return ca.Function("step", [y, constants], [end], compiled)


def solved(job: dict[str, Any], runs: Array, one: Any, length: int) -> Curve:
    count = (runs.shape[1] - 1) // length
    constants = ca.MX.sym("constants", 5)
    nodes = [ca.MX.sym("nodes", 4, count + 1) for _ in runs]
    shoot = one.mapaccum(length).map(count)
    misses, gaps = [], []
    for run, own in zip(runs, nodes, strict=True):
        path = shoot(own[:, :-1], ca.repmat(constants, 1, length * count))
        gaps.append(ca.vec(path[:, length - 1 :: length] - own[:, 1:]))
        # The rows at the nodes need no integration, which keeps their Jacobian sparse.
        misses.append(ca.vec(own - run[::length].T))
        misses += [ca.vec(path[:, k::length] - run[k + 1 :: length].T) for k in range(length - 1)]
    x, r = ca.vertcat(constants, *map(ca.vec, nodes)), ca.vertcat(*misses)
    rows, sigma = ca.jacobian(r, x), ca.MX.sym("sigma")
    arguments = [x, ca.MX.sym("p", 0), sigma, ca.MX.sym("multipliers", 4 * count * len(runs))]
    hessian = ca.Function("nlp_hess_l", arguments, [ca.triu(sigma * rows.T @ rows)])
    quiet = {"print_level": 0, "sb": "yes", "tol": 1e-3, "max_iter": 50}
    options: dict[str, Any] = {
        "hess_lag": hessian,
        "print_time": False,
        "show_eval_warnings": False,
        "ipopt": quiet,
    }
    problem = {"x": x, "f": ca.sumsqr(r) / 2, "g": ca.vertcat(*gaps)}
    solver = ca.nlpsol("solver", "ipopt", problem, options)
    start = np.concatenate([job["start"], runs[:, ::length].ravel()])
    found = solver(x0=start, lbg=0, ubg=0)["x"].full().ravel()[:5]
    error = float(np.abs(found / job["truth"] - 1).max())
    return [(seconds(lambda: solver(x0=start, lbg=0, ubg=0)), error)]


def main() -> None:
    job = read_job()
    runs = pd.read_csv(job["csv"]).to_numpy()[:, 2:].reshape(-1, job["rows"], 4)
    with tempfile.TemporaryDirectory() as folder:
        # The compiler writes its files where it runs.
        os.chdir(folder)
        one = step(job["h"])
        curves = {f"a node every {n} rows": solved(job, runs, one, n) for n in LENGTHS}
        report(curves, job["target"])
        del one


if __name__ == "__main__":
    main()
