"""Times a job in PyTorch, in f64, by backpropagation and by the adjoint."""

import json
import time
from collections.abc import Callable
from functools import partial

import torch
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

Gradient = Callable[[Weights, Array, Array], Weights]
# An eager step always costs the same, so a long trajectory is timed on this many.
TIMED_STEPS = 5000


def backpropagation(method: Method, weights: Weights, start: Array, target: Array) -> Weights:
    with torch.enable_grad():
        leaves = [w.detach().requires_grad_() for w in weights]
        return list(torch.autograd.grad(method.loss(leaves, start, target), leaves))


def epoch(method: Method, gradient: Gradient, weights: Weights, y: Array, target: Array) -> Weights:
    weights = [w.clone() for w in weights]
    optimizer = torch.optim.Adam(weights, lr=1e-3, fused=True)
    batches = list(zip(y.split(BATCH), target.split(BATCH), strict=True))
    for batch in batches[: TRAINING_WINDOWS // BATCH]:
        for w, slope in zip(weights, gradient(weights, *batch), strict=True):
            w.grad = slope.contiguous()
        optimizer.step()
    return [method.loss(weights, *batch) for batch in batches[TRAINING_WINDOWS // BATCH :]]


def trajectory(method: Method, weights: Weights, start: Array) -> dict[str, object]:
    path, begin = [start[0]], time.perf_counter()
    for _ in range(TIMED_STEPS):
        path.append(method.step(weights, path[-1])[0])
    elapsed = (time.perf_counter() - begin) * method.steps / TIMED_STEPS
    return {"seconds": elapsed, "result": path[COMPARED_STEP].tolist()}


def main() -> None:
    job = read_job()
    torch.set_grad_enabled(False)
    start, target, flat = (
        torch.tensor(job[key], dtype=torch.float64) for key in ("start", "target", "weights")
    )
    dim = start.shape[1]
    matrix = torch.tensor(to_field(dim), dtype=torch.float64)
    method = Method(torch.tanh, matrix, job["h"], job["steps"], job["iterations"])
    weights = unflatten(flat, dim, job["hidden"])
    if job["task"] == "trajectory":
        print(
            json.dumps({f"f64 scaled from {TIMED_STEPS} steps": trajectory(method, weights, start)})
        )
        return
    ways: dict[str, Gradient] = {
        "backpropagation": partial(backpropagation, method),
        "adjoint": method.adjoint,
    }
    timings = {}
    for name, gradient in ways.items():
        way = partial(epoch, method, gradient) if job["task"] == "epoch" else gradient
        call = partial(way, weights, start, target)
        result = [x for part in call() for x in part.ravel().tolist()]
        timings[f"f64 {name}"] = {"seconds": seconds(call), "result": result}
    print(json.dumps(timings))


if __name__ == "__main__":
    main()
