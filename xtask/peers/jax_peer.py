"""Times a job in JAX under jit, in f64 and f32, by backpropagation and by the adjoint."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from common import (
    BATCH,
    COMPARED_STEP,
    TRAINING_WINDOWS,
    Array,
    Method,
    Weights,
    read_job,
    seconds,
    to_field,
    unflatten,
)

jax.config.update("jax_enable_x64", True)

Gradient = Callable[[Weights, Array, Array], Weights]
# The weights, Adam's two moments and its count of steps.
State = tuple[Weights, Weights, Weights, Array]


def shallow(method: Method, layout: str, weights: Weights, y: Array, target: Array) -> Weights:
    """The adjoint for one hidden layer: explicit Jacobians, and the forward pass's activations.

    Which layout of the first product is fastest depends on the sizes, so each is timed.
    """
    w, b, a = weights
    outer, dim, h = (a[:, None] * w) @ method.to_field, y.shape[1], method.h

    def activations(m: Array) -> Array:
        if layout == "columns":
            return jnp.tanh(w @ m.T + b[:, None]).T
        if layout == "broadcast":
            return jnp.tanh(sum(w[:, i] * m[:, i, None] for i in range(dim)) + b)
        return jnp.tanh(m @ w.T + b)

    tape = []
    for _ in range(method.steps):
        z = y
        for _ in range(method.iterations + 2):
            middle = (y + z) / 2
            t = activations(middle)
            z = y + h * ((1 - t * t) @ outer)
        tape.append((middle, t))
        y = z
    lam, gradient = 2 * (y - target) / len(y), [0 * part for part in weights]
    products = (-2 * outer[:, :, None] * w[:, None, :]).reshape(len(a), -1)
    for middle, t in reversed(tape):
        slope, mu = 1 - t * t, lam
        jacobian = ((t * slope) @ products).reshape(-1, dim, dim)
        for _ in range(method.iterations):
            mu = lam + h / 2 * (jacobian * mu[:, :, None]).sum(1)
        v = h * mu @ method.to_field.T
        tangent = slope * (v @ w.T)
        g = -2 * t * tangent
        parts = [a[:, None] * (g.T @ middle + slope.T @ v), a * g.sum(0), tangent.sum(0)]
        gradient = [total + part for total, part in zip(gradient, parts, strict=True)]
        lam = lam + h * (jacobian * mu[:, :, None]).sum(1)
    return gradient


def gradients(method: Method, depth: int) -> dict[str, Gradient]:
    ways: dict[str, Gradient] = {"backpropagation": jax.grad(method.loss)}
    if depth > 1:
        return ways | {"adjoint": method.adjoint}
    layouts = ("rows", "columns", "broadcast")
    return ways | {f"adjoint by {layout}": partial(shallow, method, layout) for layout in layouts}


def initial_state(weights: Weights) -> State:
    zeros = [0 * w for w in weights]
    return weights, zeros, zeros, jnp.zeros((), weights[0].dtype)


def train(gradient: Gradient, state: State, rate: Array, start: Array, target: Array) -> State:
    """One pass of Adam over the windows, as a single compiled loop."""

    def update(state: State, batch: tuple[Array, Array]) -> tuple[State, None]:
        weights, first, second, count = state
        slopes, count = gradient(weights, *batch), count + 1
        first = [0.9 * m + 0.1 * g for m, g in zip(first, slopes, strict=True)]
        second = [0.999 * v + 0.001 * g * g for v, g in zip(second, slopes, strict=True)]
        weights = [
            w - rate * m / (1 - 0.9**count) / (jnp.sqrt(v / (1 - 0.999**count)) + 1e-8)
            for w, m, v in zip(weights, first, second, strict=True)
        ]
        return (weights, first, second, count), None

    shape = (-1, BATCH, start.shape[1])
    state, _ = jax.lax.scan(update, state, (start.reshape(shape), target.reshape(shape)))
    return state


def validate(method: Method, weights: Weights, start: Array, target: Array) -> Array:
    shape = (-1, BATCH, start.shape[1])
    batches = (start.reshape(shape), target.reshape(shape))
    return jax.lax.map(lambda batch: method.loss(weights, *batch), batches).mean()


def epoch(method: Method, gradient: Gradient, weights: Weights, y: Array, target: Array) -> Array:
    n = TRAINING_WINDOWS
    trained = train(gradient, initial_state(weights), 1e-3, y[:n], target[:n])[0]
    return [validate(method, trained, y[n:], target[n:])]


def trajectory(method: Method, weights: Weights, start: Array, _: Array) -> Array:
    def advance(y: Array, _: None) -> tuple[Array, Array]:
        y = method.step(weights, y)[0]
        return y, y

    return jax.lax.scan(advance, start[0], length=method.steps)[1]


def wait_for(call: Callable[[], object]) -> None:
    jax.block_until_ready(call())


def main() -> None:
    job, timings = read_job(), {}
    for precision, dtype in [("f64", jnp.float64), ("f32", jnp.float32)]:
        start, target, flat = (jnp.array(job[key], dtype) for key in ("start", "target", "weights"))
        dim = start.shape[1]
        matrix = jnp.array(to_field(dim), dtype)
        method = Method(jnp.tanh, matrix, job["h"], job["steps"], job["iterations"])
        ways: dict[str, Any] = gradients(method, len(job["hidden"]))
        if job["task"] == "epoch":
            ways = {name: partial(epoch, method, way) for name, way in ways.items()}
        elif job["task"] == "trajectory":
            ways = {"scan": partial(trajectory, method)}
        for name, way in ways.items():
            call = partial(jax.jit(way), unflatten(flat, dim, job["hidden"]), start, target)
            parts = [call()[COMPARED_STEP - 1]] if job["task"] == "trajectory" else call()
            timings[f"{precision} {name}"] = {
                "seconds": seconds(partial(wait_for, call)),
                "result": [x for part in parts for x in part.ravel().tolist()],
            }
    print(json.dumps(timings))


if __name__ == "__main__":
    main()
