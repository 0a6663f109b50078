"""What the peers share: the job that `cargo xtask` hands over, timing, and the mathematics.

The mathematics uses only operators and methods that JAX arrays and PyTorch tensors both have.
"""

import json
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

Array = Any
# W and b of each layer, then the output weights a.
Weights = list[Array]
# The time spent and the error, after each pass.
Curve = list[tuple[float, float]]

BATCH = 512
TRAINING_WINDOWS = 32768
# The step of a trajectory at which it is compared with hamfit's.
COMPARED_STEP = 100


def read_job() -> dict[str, Any]:
    job: dict[str, Any] = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
    return job


def unflatten(flat: Array, dim: int, hidden: list[int]) -> Weights:
    weights, start = [], 0
    for inputs, outputs in zip([dim, *hidden], hidden, strict=False):
        middle = start + inputs * outputs
        weights += [flat[start:middle].reshape(outputs, inputs), flat[middle : middle + outputs]]
        start = middle + outputs
    return [*weights, flat[start:]]


def mean_error(energies: Array, tests: list[dict[str, Any]]) -> float:
    """The error of Table 1: the mean over slices, each with its own zero of the energy."""
    ends = np.cumsum([len(test["energies"]) for test in tests])
    parts = np.split(np.asarray(energies), ends[:-1])
    gaps = [part - test["energies"] for part, test in zip(parts, tests, strict=True)]
    return float(np.mean([np.abs(gap - gap.mean()).mean() for gap in gaps]))


def report(curves: dict[str, Curve], target: float) -> None:
    """Prints the setting that reaches `target` first, or else comes nearest, with its curve."""
    name = min(curves, key=lambda name: (reached(curves[name], target), curves[name][-1][1]))
    print(json.dumps({"setting": name, "curve": curves[name]}))


def reached(curve: Curve, target: float) -> float:
    return next((seconds for seconds, error in curve if error <= target), np.inf)


def seconds(work: Callable[[], object]) -> float:
    """The median time over about a second and at least three calls, after one to compile."""
    work()
    times: list[float] = []
    while len(times) < 3 or sum(times) < 1:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


@dataclass(frozen=True)
class Method:
    """The midpoint rule on a tanh network, with every derivative of the network in closed form."""

    tanh: Callable[[Array], Array]
    # The matrix that takes the gradient of H, as a row, to the field.
    to_field: Array
    h: float
    steps: int
    iterations: int

    def passes(self, weights: Weights, y: Array) -> tuple[list[Array], list[Array]]:
        """The activations t and the derivatives d of H by each layer's input, from layer 0."""
        t = [y]
        for w, b in zip(weights[:-1:2], weights[1::2], strict=True):
            t.append(self.tanh(t[-1] @ w.T + b))
        d, pulled = [], weights[-1]
        for w, out in zip(weights[-3::-2], t[:0:-1], strict=True):
            d.append((1 - out * out) * pulled)
            pulled = d[-1] @ w
        return t, [pulled, *d[::-1]]

    def field(self, weights: Weights, y: Array) -> Array:
        return self.passes(weights, y)[1][0] @ self.to_field

    def step(self, weights: Weights, y: Array) -> tuple[Array, Array]:
        """The next state and the midpoint. The first two rounds are the RK2 predictor."""
        z = middle = y
        for _ in range(self.iterations + 2):
            middle = (y + z) / 2
            z = y + self.h * self.field(weights, middle)
        return z, middle

    def loss(self, weights: Weights, y: Array, target: Array) -> Array:
        for _ in range(self.steps):
            y = self.step(weights, y)[0]
        return ((y - target) ** 2).sum() / len(y)

    def second_pass(
        self, weights: Weights, t: list[Array], d: list[Array], v: Array
    ) -> tuple[list[Array], list[Array]]:
        """The tangents along v and the derivatives g of v·∇H; g[0] is the Hessian times v."""
        tangent, bend = [v], []
        for w, out, slope in zip(weights[:-1:2], t[1:], d[1:], strict=True):
            z = tangent[-1] @ w.T
            bend.append(-2 * out * slope * z)
            tangent.append((1 - out * out) * z)
        g = [bend[-1]]
        for layer in range(len(bend) - 1, 0, -1):
            g.append((1 - t[layer] * t[layer]) * (g[-1] @ weights[2 * layer]) + bend[layer - 1])
        return tangent, [g[-1] @ weights[0], *g[::-1]]

    def adjoint(self, weights: Weights, y: Array, target: Array) -> Weights:
        """The gradient of the loss. Each midpoint's activations serve the whole adjoint solve."""
        middles = []
        for _ in range(self.steps):
            y, middle = self.step(weights, y)
            middles.append(middle)
        lam = 2 * (y - target) / len(y)
        gradient = [0 * w for w in weights]
        for middle in reversed(middles):
            t, d = self.passes(weights, middle)
            mu = lam
            for _ in range(self.iterations):
                mu = lam + self.h / 2 * self.second_pass(weights, t, d, mu @ self.to_field.T)[1][0]
            tangent, g = self.second_pass(weights, t, d, self.h * mu @ self.to_field.T)
            parts = []
            for n in range(1, len(t)):
                parts += [g[n].T @ t[n - 1] + d[n].T @ tangent[n - 1], g[n].sum(0)]
            gradient = [a + b for a, b in zip(gradient, [*parts, tangent[-1].sum(0)], strict=True)]
            lam = lam + g[0]
        return gradient


def to_field(dim: int) -> list[list[float]]:
    half = dim // 2
    return [[float(i == j + half) - float(j == i + half) for j in range(dim)] for i in range(dim)]
