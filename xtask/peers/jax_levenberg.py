"""Levenberg–Marquardt with geodesic acceleration in JAX, on one tanh layer and pairs of states.

A pair's residual is that of the Hermite–Simpson rule. It is of order four and, with both ends
known, needs no implicit solve. The Jacobian is in closed form. Prints the best setting's error in H
against time.
"""

import time
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from common import Array, Curve, mean_error, reached, read_job, report, to_field, unflatten

jax.config.update("jax_enable_x64", True)

WIDTH = 100
# Residuals for each parameter, the size of the first layer, and the first damping.
STARTS = [(1.0, 1e-3), (0.5, 1e-6), (0.3, 1e-9), (0.3, 1e-13), (0.15, 1e-13)]
SETTINGS = [(each, *start) for each in (2, 8) for start in STARTS]
# Each setting gets this share of the time, and the best of them all of it.
PILOT_SHARE = 0.1
# A step is refused if twice its acceleration is more than this share of its velocity.
MOST_BEND = 1.5


def field(turn: Array, theta: Array, x: Array) -> Array:
    w, b, a = unflatten(theta, len(turn), [WIDTH])
    t = jnp.tanh(x @ w.T + b)
    return (1 - t * t) @ (a[:, None] * w @ turn)


def residuals(turn: Array, theta: Array, start: Array, end: Array) -> Array:
    first, last = field(turn, theta, start), field(turn, theta, end)
    middle = (start + end) / 2 + (first - last) / 8
    return (first + 4 * field(turn, theta, middle) + last) / 6 - (end - start)


def slopes(turn: Array, theta: Array, x: Array) -> tuple[Array, Array]:
    """The derivatives of the field at each state, by the parameters and by the state."""
    w, b, a = unflatten(theta, len(turn), [WIDTH])
    t = jnp.tanh(x @ w.T + b)
    s, along = (1 - t * t)[:, None, :], (w @ turn).T
    by_bias = -2 * t[:, None, :] * s * a * along
    by_weight = by_bias[..., None] * x[:, None, None, :] + (s * a)[..., None] * turn.T[:, None, :]
    parts = [by_weight.reshape(len(x), len(turn), -1), by_bias, s * along]
    return jnp.concatenate(parts, axis=-1), by_bias @ w


@jax.jit
def linearize(turn: Array, theta: Array, start: Array, end: Array) -> tuple[Array, Array, Array]:
    middle = (start + end) / 2 + (field(turn, theta, start) - field(turn, theta, end)) / 8
    first, last = slopes(turn, theta, start)[0], slopes(turn, theta, end)[0]
    centre, by_state = slopes(turn, theta, middle)
    rows = (first + last + 4 * centre + by_state @ (first - last) / 2).reshape(-1, len(theta)) / 6
    return rows, rows.T @ rows, residuals(turn, theta, start, end).ravel()


@jax.jit
def attempt(turn: Array, theta: Array, pairs: Any, linear: Any, damping: Array) -> Any:
    """The new parameters, and the gain over that which was promised."""
    rows, matrix, r = linear
    cost = partial(residuals, turn, start=pairs[0], end=pairs[1])
    shift = damping * jnp.trace(matrix) / len(theta)
    factor = jax.scipy.linalg.cho_factor(matrix + shift * jnp.eye(len(theta)))
    velocity = -jax.scipy.linalg.cho_solve(factor, r @ rows)
    second = jax.jvp(lambda at: jax.jvp(cost, [at], [velocity])[1], [theta], [velocity])[1]
    bend = -jax.scipy.linalg.cho_solve(factor, second.ravel() @ rows)
    is_gentle = 2 * jnp.linalg.norm(bend) < MOST_BEND * jnp.linalg.norm(velocity)
    moved = theta + velocity + jnp.where(is_gentle, bend / 2, 0)
    promise = r @ r - jnp.sum((r + rows @ velocity) ** 2)
    return moved, (r @ r - jnp.sum(cost(moved) ** 2)) / jnp.abs(promise)


def main() -> None:
    job = read_job()
    table = pd.read_csv(job["csv"]).to_numpy()[:, 2:]
    dim = table.shape[1]
    center, spread = table.mean(0), table.std(0)
    paths = ((table - center) / spread).reshape(-1, job["rows"], dim)
    starts, ends = paths[:, :-1].reshape(-1, dim), paths[:, 1:].reshape(-1, dim)
    order = np.random.default_rng(0).permutation(len(starts))
    # H is the network times `energy`, and `turn` takes its gradient to one interval's motion.
    turn = job["h"] * np.array(to_field(dim)) / np.outer(spread, spread)
    energy = np.std(ends - starts) / np.abs(turn).max()
    turn = jnp.array(energy * turn)
    points = np.concatenate([np.reshape(test["states"], (-1, dim)) for test in job["tests"]])
    points = (points - center) / spread

    def error(theta: Array) -> float:
        w, b, a = unflatten(np.asarray(theta), dim, [WIDTH])
        return mean_error(energy * np.tanh(points @ w.T + b) @ a, job["tests"])

    def trained(setting: tuple[int, float, float], patience: float) -> Curve:
        each, size, damping = setting
        chosen = order[: each * WIDTH * (dim + 2) // dim]
        pairs = jnp.array(starts[chosen]), jnp.array(ends[chosen])
        random = np.random.default_rng(0).normal
        parts = [random(0, size / dim**0.5, WIDTH * dim), random(0, 0.7, WIDTH), np.zeros(WIDTH)]
        theta = jnp.array(np.concatenate(parts))
        jax.block_until_ready(attempt(turn, theta, pairs, linearize(turn, theta, *pairs), damping))
        passes, spent = [], 0.0
        while spent < patience and damping < 1e3:
            begin = time.perf_counter()
            linear = linearize(turn, theta, *pairs)
            while damping < 1e3:
                moved, ratio = attempt(turn, theta, pairs, linear, damping)
                ratio = float(ratio)
                factor = 0.1 if ratio > 0.9 else 0.5 if ratio > 0.5 else 1.5 if ratio > 0 else 4
                damping = max(damping * factor, 1e-16)
                if ratio > 0:
                    theta = moved
                    break
            spent += time.perf_counter() - begin
            passes.append((spent, theta))
        return [(seconds, error(theta)) for seconds, theta in passes]

    curves = {setting: trained(setting, PILOT_SHARE * job["patience"]) for setting in SETTINGS}
    best = min(SETTINGS, key=lambda s: (reached(curves[s], job["target"]), curves[s][-1][1]))
    if reached(curves[best], job["target"]) == np.inf:
        # With more time, more data may pay.
        for setting in {best, (SETTINGS[-1][0], *best[1:])}:
            curves[setting] = trained(setting, job["patience"])
    words = "{} residuals a weight, scale {}, damping {}"
    report({words.format(*setting): curve for setting, curve in curves.items()}, job["target"])


if __name__ == "__main__":
    main()
