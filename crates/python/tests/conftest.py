import signal
from pathlib import Path

import numpy as np
import pytest

import hamfit

ROOT = Path(__file__).resolve().parents[3]

# A background job starts with Ctrl-C ignored, and the tests that send it would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def spring():
    """A damped spring with omega = 2 and a decay rate of 0.1."""
    t = np.arange(0, 20, 0.05)
    noise = np.random.default_rng(0).normal(0, 0.003, len(t))
    return {"t": t, "x": np.exp(-0.1 * t) * np.cos(2 * t) + noise}


@pytest.fixture(scope="session")
def fitted(spring):
    return hamfit.fit(spring, q="x", damping=True, model="formula")


@pytest.fixture(scope="session")
def shaker():
    return hamfit.fit(
        ROOT / "data/shaker_test.csv",
        q="x",
        energy="m*x_dot^2/2 + k*x^2/2 + b*x^4/4",
        forces={"x": "force - c*x_dot"},
        constants={"m": 0.3, "k": 300, "b": 1e6, "c": {"start": 1, "min": 0}},
    )
