"""A model at work: in other packages' hands, under a controller, and as an estimator."""

from pathlib import Path

import control
import numpy as np
import pytest
from scipy import linalg, signal
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import hamfit

MOTOR = Path(__file__).parents[3] / "data" / "motor.csv"


@pytest.fixture(scope="module")
def motor():
    return hamfit.discover(MOTOR)


def test_discover_gives_the_keywords_of_its_fit(motor):
    assert motor.arguments["q"] == ["angle"] and motor.arguments["input"] == ["voltage"]
    assert hamfit.fit(MOTOR, **motor.arguments).terms == motor.terms
    with pytest.raises(hamfit.HamfitError, match="no column shows a motion"):
        hamfit.discover({"t": np.arange(99.0), "x": np.ones(99)})


def test_a_linearization_goes_into_control_and_scipy(motor):
    linear = motor.linearize()
    assert np.allclose(linear.A, [[0, 1], [20, -1.5]], rtol=0.01)
    poles = np.sort_complex([complex(pole) for pole in motor.poles])
    assert np.allclose(np.sort_complex(linear.control().poles()), poles)
    response = motor.response([1.0, 10.0])
    ours = response["gain"] * np.exp(1j * response["phase"])
    assert np.allclose(signal.freqresp(linear.scipy(), [1.0, 10.0])[1], ours)
    assert np.allclose(control.ss(*linear)(1j * response["omega"]), ours)


def test_a_controller_gives_the_closed_loop_of_linear_theory(motor):
    linear = motor.linearize()
    gains = control.lqr(linear.A, linear.B, np.eye(2), 1)[0]
    starts, times = linear.at + np.array([[1e-3, 0], [0, 2e-3]]), np.linspace(0, 1, 5)
    paths = motor.simulate(starts, times, voltage=lambda t, x: -gains @ (x - linear.at))
    assert paths.shape == (2, 5, 2)
    for start, path in zip(starts, paths, strict=True):
        flows = [linalg.expm((linear.A - linear.B @ gains) * t) for t in times]
        assert np.allclose(path - linear.at, flows @ (start - linear.at), atol=1e-8, rtol=0)
    open_loop = motor.simulate([0.1, 0], times[:2], voltage=np.sin)
    assert np.allclose(
        motor.simulate([0.1, 0], times[:2], voltage=lambda t, x: np.sin(t)), open_loop
    )


def test_torque_undoes_the_field(motor):
    q, v, a = np.random.default_rng(0).uniform(-0.5, 0.5, (3, 4, 1))
    for state, torque, wanted in zip(np.c_[q, v], motor.torque(q, v, a), a, strict=True):
        assert motor.field(state, voltage=torque[0])[1] == pytest.approx(wanted[0], abs=1e-8)


def test_the_other_questions_reach_python():
    data = hamfit.generate("double-well", trajectories=40, steps=20, noise=1e-3)
    model = hamfit.fit(data, model="formula")
    assert [rest.is_stable for rest in model.equilibria()] == [True, False, True]
    assert model.backbone()["omega"][0] == pytest.approx(2**0.5, rel=0.1)
    assert np.allclose(model.section([1.2, 0], "q1", 1.0, 2)[1][:, 0], 1)
    assert abs(model.lyapunov([1.2, 0], 200)[0].value) < 0.03
    assert model.suggest().surprise > 0
    assert [card.odds for card in hamfit.compare([model, model], data)] == [1, 1]
    assert model.export("fmu")[:2] == b"PK"
    assert np.allclose(model.casadi()([0.3, 0.2], []).full().ravel(), model.field([0.3, 0.2]))
    with pytest.raises(hamfit.UsageError, match="has no input"):
        model.response()


def test_the_estimator_is_cloned_and_cross_validated():
    t, noise = np.arange(0, 12, 0.05), np.random.default_rng(1).normal
    runs = [{"t": t, "x": a * np.cos(2 * t) + noise(0, 0.01, len(t))} for a in (0.5, 1.0, 0.7)]
    estimator = hamfit.Estimator(q=["x"], model="formula", lead=40)
    assert clone(estimator).get_params() == estimator.get_params()
    assert (cross_val_score(estimator, runs, cv=3) > 0.99).all()
    assert estimator.fit(runs).predict(runs[0]).shape == (len(t), 2)
