"""The paper's method in JAX, from a CSV file: at its best learning rate, its error against time."""

import time
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from common import (
    BATCH,
    TRAINING_WINDOWS,
    Array,
    Curve,
    Method,
    Weights,
    mean_error,
    reached,
    read_job,
    report,
    seconds,
    to_field,
)
from jax_peer import gradients, initial_state, train, validate

WIDTH = 100
STEPS = 2
PLATEAU = 10
RATES = [3e-2, 1e-2, 1e-1, 3e-3, 1e-3]


def modified_energy(method: Method, weights: Weights, y: Array) -> Array:
    t, d = method.passes(weights, y)
    field = d[0] @ method.to_field
    bend = (field * method.second_pass(weights, t, d, field)[1][0]).sum(1)
    return t[-1] @ weights[-1] - method.h**2 / 24 * bend


def windows(paths: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """One window with a random start from each trajectory, in a random order."""
    which = rng.permutation(len(paths))
    first = rng.integers(paths.shape[1] - STEPS, size=len(paths))
    return paths[which, first], paths[which, first + STEPS]


def main() -> None:
    job, rng = read_job(), np.random.default_rng(0)
    begin = time.perf_counter()
    table = pd.read_csv(job["csv"]).to_numpy()[:, 2:]
    dim = table.shape[1]
    paths = table.reshape(-1, job["rows"], dim)
    split = len(paths) * TRAINING_WINDOWS // 40960
    held_out = windows(paths[split:], rng)
    reading = time.perf_counter() - begin

    # The default initialisation of a PyTorch linear layer.
    shapes = [((WIDTH, dim), dim), ((WIDTH,), dim), ((WIDTH,), WIDTH)]
    weights = [jnp.array(rng.uniform(-1, 1, shape) / fan_in**0.5) for shape, fan_in in shapes]
    method = Method(jnp.tanh, jnp.array(to_field(dim)), job["h"], STEPS, 5)
    batch = [part[:BATCH] for part in held_out]

    def cost(gradient: Any) -> float:
        compiled = jax.jit(gradient)
        return seconds(lambda: jax.block_until_ready(compiled(weights, *batch)))

    run_epoch = jax.jit(partial(train, min(gradients(method, 1).values(), key=cost)))
    score = jax.jit(partial(validate, method))
    energy = jax.jit(partial(modified_energy, method))
    points = jnp.concatenate([jnp.array(test["states"]).reshape(-1, dim) for test in job["tests"]])
    warm = run_epoch(initial_state(weights), RATES[0], *windows(paths[:split], rng))
    jax.block_until_ready(score(warm[0], *held_out))

    def trained(rate: float, patience: float) -> Curve:
        state, spent, best, waited = initial_state(weights), reading, np.inf, 0
        curve: Curve = []
        while not curve or (spent < patience and curve[-1][1] > job["target"]):
            begin = time.perf_counter()
            state = run_epoch(state, rate, *windows(paths[:split], rng))
            loss = float(score(state[0], *held_out))
            best, waited = (loss, 0) if loss < best * (1 - 1e-4) else (best, waited + 1)
            if waited > PLATEAU:
                rate, waited = rate / 2, 0
            spent += time.perf_counter() - begin
            error = mean_error(energy(state[0], points), job["tests"])
            curve.append((spent, error if np.isfinite(error) else 1e9))
        return curve

    curves: dict[str, Curve] = {}
    for rate in RATES:
        times = [reached(curve, job["target"]) for curve in curves.values()]
        curves[f"rate {rate}"] = trained(rate, min([job["patience"], *times]))
    report(curves, job["target"])


if __name__ == "__main__":
    main()
