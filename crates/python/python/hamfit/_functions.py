"""The exported NumPy source of a model, run on JAX or on PyTorch."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from ._errors import warn


@dataclass(frozen=True)
class Functions:
    """Differentiable functions of states along the last axis. Calling it gives `energy`.

    Both take the model's parameters, inputs and time `t` as keywords.
    """

    energy: Callable[..., Any]
    vector_field: Callable[..., Any]

    def __call__(self, state: Any, /, **signals: Any) -> Any:
        return self.energy(state, **signals)


def optional(name: str) -> ModuleType:
    """A package that hamfit does not depend on."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"this needs {name}; install it with `pip install {name}`") from error


def _run(source: str, arrays: Any, derivative: Callable[..., Any]) -> Functions:
    namespace = {"np": arrays}
    exec(source.replace("import numpy as np\n", "", 1), namespace)
    namespace["_derivative"] = derivative
    return Functions(namespace["H"], namespace["vector_field"])


def on_jax(source: str) -> Functions:
    """`source` with JAX in the place of NumPy."""
    jax = optional("jax")
    if not jax.config.jax_enable_x64:
        warn('JAX computes in 32 bits; call jax.config.update("jax_enable_x64", True) first')

    def derivative(f: Callable[[Any], Any], x: Any, along: Any) -> Any:
        return jax.jvp(f, (x,), (along + 0 * x,))[1]

    return _run(source, jax.numpy, derivative)


class _Torch:
    """As much of NumPy as exported source uses, for tensors of 64 bits."""

    def __init__(self, torch: ModuleType) -> None:
        self._torch = torch
        self.ndarray = torch.Tensor

    def asarray(self, values: Any, dtype: Any = None) -> Any:
        if self._torch.is_tensor(values):
            return values if values.dtype == self._torch.bool else values.double()
        return self._torch.as_tensor(values, dtype=self._torch.float64)

    array = asarray

    def eye(self, size: int) -> Any:
        return self._torch.eye(size, dtype=self._torch.float64)

    def zeros(self, shape: tuple[int, ...]) -> Any:
        return self._torch.zeros(shape, dtype=self._torch.float64)

    def searchsorted(self, edges: Any, values: Any) -> Any:
        return (values[..., None] > edges).sum(-1)

    def where(self, condition: Any, a: Any, b: Any) -> Any:
        return self._torch.where(condition, self.asarray(a), self.asarray(b))

    def __getattr__(self, name: str) -> Callable[..., Any]:
        function = getattr(self._torch, name)

        def call(first: Any, *rest: Any, **keywords: Any) -> Any:
            first = self.asarray(first) if isinstance(first, int | float) else first
            return function(first, *rest, **keywords)

        return call


def on_torch(source: str) -> Functions:
    """`source` with PyTorch in the place of NumPy."""
    torch = optional("torch")

    def derivative(f: Callable[[Any], Any], x: Any, along: Any) -> Any:
        return torch.func.jvp(f, (x,), (along + 0 * x,))[1]

    return _run(source, _Torch(torch), derivative)
