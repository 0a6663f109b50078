"""What a model gives, against closed forms and other libraries."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.integrate import solve_ivp

import hamfit

pytestmark = pytest.mark.filterwarnings("ignore::hamfit.HamfitWarning")
FIXTURES = ["v1-midpoint-network", "v2-velocity-network", "v3-driven-formula", "v3-written"]
FIXTURES += ["v3-charges-spline", "v3-gas-formula"]


def reference(model, start, times, **signals):
    def field(t, y):
        return model.vector_field(t, y, **signals)

    return solve_ivp(field, times[[0, -1]], start, "DOP853", times, rtol=1e-10, atol=1e-13).y.T


def test_a_forecast_follows_the_spring_within_its_band(fitted):
    t = np.array([3.0, 3.1, 4.0, 9.5])
    decay = np.exp(-0.1 * (t - 3))
    truth = decay * (np.cos(2 * (t - 3)) + 0.05 * np.sin(2 * (t - 3)))
    forecast = fitted.forecast([1, 0], t)
    assert np.array_equal(forecast.states, fitted.simulate([1, 0], t))
    assert (np.abs(forecast.states[:, 0] - truth) <= 4 * forecast.standard_errors[:, 0]).all()
    assert 0 < (forecast.upper - forecast.lower)[-1, 0] < 0.01
    assert np.allclose(forecast.states, reference(fitted, [1, 0], t), atol=1e-7)
    assert np.allclose(fitted.simulate(forecast.states[-1], t[::-1])[-1], [1, 0], atol=1e-7)
    assert np.ptp(fitted.energy(fitted.simulate([1, 0], t, damping=False))) < 1e-8


def test_inputs_are_numbers_arrays_or_functions(shaker):
    t = np.linspace(1, 1.5, 401)
    for force in [lambda t: np.sin(50 * t), lambda t: float(t > 1.2345)]:
        expected = reference(shaker, [0, 0], t, force=force)[::100]
        found = shaker.simulate([0, 0], t[::100], force=force)
        assert np.abs(found - expected).max() < 1e-5 * np.abs(expected).max()
    sampled = shaker.simulate([0, 0], t, {"force": np.sin(50 * t)})
    assert np.allclose(
        sampled, shaker.simulate([0, 0], t, force=lambda t: np.sin(50 * t)), atol=1e-6
    )
    assert np.allclose(shaker.simulate([0, 0], t, force=1), reference(shaker, [0, 0], t, force=1))
    assert shaker.forecast([0, 0], t, force=1).standard_errors[-1, 0] > 0
    with pytest.raises(hamfit.UsageError, match="one value for each of the 401 times"):
        shaker.simulate([0, 0], t, force=[1, 2])
    with pytest.raises(hamfit.UsageError, match="`torque` is no parameter or input"):
        shaker.simulate([0, 0], t, torque=1)


def test_another_recording_is_followed(shaker, root):
    frame = pd.read_csv(root / "data/shaker.csv")
    assert np.std(shaker.follow(frame, lead=10)["x"] - frame["x"]) < 4e-5


def test_an_input_may_be_called_scatter(root):
    frame = pd.read_csv(root / "data/shaker.csv").rename(columns={"force": "scatter"})
    model = hamfit.fit(frame, q="x", input="scatter", damping=True, model="formula")
    by_keyword = model.forecast([0, 0], [0, 0.1], scatter=1.0)
    assert by_keyword.states[1, 0] > 0
    assert np.array_equal(by_keyword.states, model.simulate([0, 0], [0, 0.1], {"scatter": 1.0}))


def test_bands_hold_measurements_and_the_filter_removes_their_noise(fitted, spring):
    noise = fitted.noise["x"]
    assert noise.sensor == pytest.approx(0.003, rel=0.15) and noise.force == noise.drift == 0
    run = fitted.follow(spring, lead=60, scatter=True)
    assert 0.9 < np.mean(np.abs(run["x"] - spring["x"]) < 1.96 * run["x_se"])
    assert fitted.forecast([1, 0], [0, 1], scatter=True).standard_errors[0, 0] == noise.sensor
    smoothed = fitted.follow(spring, filter=True)["x"]
    assert np.std(smoothed - np.exp(-0.1 * spring["t"]) * np.cos(2 * spring["t"])) < 0.0006


def test_the_equations_are_the_field_as_sympy_reads_them(shaker):
    t = np.arange(0, 30, 0.05)

    def bead(t, y):
        return [y[1], -(y[0] * y[1] ** 2 + 2 * y[0]) / (1 + y[0] ** 2)]

    x = solve_ivp(bead, (0, 30), [1, 0], t_eval=t, rtol=1e-10).y[0]
    energy = "(1 + a*x^2)*x_dot^2/2 + k*x^2/2"
    wire = hamfit.fit({"t": t, "x": x}, q="x", energy=energy, constants={"a": 0.8, "k": 1.5})
    for model, signals in [(wire, {}), (shaker, {"force": 0.7})]:
        values = {"x": 0.004, "x_dot": -0.3} if signals else {"x": 0.6, "x_dot": -0.3}
        texts = [model.equations[name] for name in model.columns]
        rates = [float(sympy.sympify(text).subs(values | signals)) for text in texts]
        assert np.allclose(rates, model.field(list(values.values()), **signals), rtol=1e-10)


def test_the_covariance_predicts_the_error_of_a_frequency(shaker):
    covariance = shaker.covariance
    k, m = (covariance.names.index(name) for name in "km")
    assert np.sqrt(covariance.matrix[k, k]) == pytest.approx(shaker.constants["k"].standard_error)
    slopes = np.zeros(len(covariance.names))
    slopes[[k, m]] = shaker.modes[0].omega / 2 / covariance.values[[k, m]] * [1, -1]
    error = np.sqrt(slopes @ covariance.matrix @ slopes)
    assert covariance.correlations[k, m] > 0.3
    assert error == pytest.approx(shaker.modes[0].omega_error, rel=0.6)


def test_results_make_tables_and_show_themselves(fitted, spring, tmp_path):
    assert list(pd.DataFrame(fitted.terms)) == ["expression", "coefficient", "standard_error"]
    assert fitted.friction[0]["coefficient"] == pytest.approx(0.2, rel=0.02)
    shown = fitted._repr_html_()
    assert "The fit is good" in shown and "x_dot^2" in shown and shown.count("<svg") == 2
    again = pickle.loads(pickle.dumps(fitted))
    assert again.to_dict() == fitted.to_dict() and "<svg" not in again._repr_html_()
    again.report(spring).save(tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text() == fitted.report().html
    with pytest.raises(hamfit.FileError, match="not a hamfit model"):
        hamfit.load(tmp_path / "page.html")


def test_states_have_any_shape_and_sympy_agrees(fitted):
    states = np.random.default_rng(0).uniform(-0.5, 0.5, (3, 4, 2))
    energy = sympy.lambdify(sympy.symbols(fitted.columns), fitted.sympy())
    assert np.allclose(fitted.energy(states), energy(states[..., 0], states[..., 1]), rtol=1e-12)
    assert fitted.field(states).shape == (3, 4, 2) and np.ndim(fitted.energy([1, 0])) == 0
    assert fitted.energy({"x_dot": [0.0], "x": [1.0]}) == fitted.energy([1, 0])
    assert fitted.covers([[0.3, 0], [50, 0]]).tolist() == [True, False]
    with pytest.raises(hamfit.UsageError, match="last axis"):
        fitted.energy(np.zeros((2, 3)))


def fixture(root, name):
    """A stored model, two states of it, and its signals."""
    model = hamfit.load(root / f"tests/fixtures/{name}.safetensors")
    table = pd.read_csv(root / f"tests/fixtures/{name}.csv")
    signals = {name: table[name][0] for name in model.parameters + model.inputs}
    return model, table[model.columns].to_numpy()[:2], signals


def slopes(function, state):
    steps = 1e-6 * np.abs(state).max() * np.eye(len(state))
    return (function(state + steps) - function(state - steps)).T / (2 * steps[0, 0])


def check(model, states, signals, values, gradient, jacobian):
    expected = [
        model.energy(states, **signals),
        model.field(states, **signals),
        slopes(lambda y: model.energy(y, **signals), states[0]),
        slopes(lambda y: model.field(y, **signals), states[0]),
    ]
    for found, truth, tolerance in zip(
        [*values, gradient, jacobian], expected, [1e-11, 1e-11, 1e-5, 1e-5], strict=True
    ):
        assert np.abs(np.asarray(found) - truth).max() <= tolerance * np.abs(truth).max()


@pytest.mark.parametrize("name", FIXTURES)
def test_jax_functions_are_the_models_and_differentiable(root, name):
    jax = pytest.importorskip("jax")
    jax.config.update("jax_enable_x64", True)
    model, states, signals = fixture(root, name)
    functions = model.jax()
    values = [jax.jit(functions)(states, **signals), functions.vector_field(states, **signals)]
    gradient = jax.grad(lambda y: functions.energy(y, **signals))(states[0])
    jacobian = jax.jacfwd(lambda y: functions.vector_field(y, **signals))(states[0])
    check(model, states, signals, values, gradient, jacobian)


@pytest.mark.parametrize("name", FIXTURES)
def test_torch_functions_are_the_models_and_differentiable(root, name):
    torch = pytest.importorskip("torch")
    model, states, signals = fixture(root, name)
    functions, tensor = model.torch(), torch.tensor(states)
    values = [functions(tensor, **signals), functions.vector_field(tensor, **signals)]
    derivatives = [
        torch.autograd.functional.jacobian(lambda y, f=f: f(y, **signals), tensor[0])
        for f in (functions.energy, functions.vector_field)
    ]
    check(model, states, signals, values, *derivatives)


def test_bodies_have_a_pair_potential_and_a_covariance(root):
    model = hamfit.fit(root / "tests/fixtures/ions.txt", particles=2, model="formula")
    assert model.masses["ion3"].value == pytest.approx(3, rel=1e-5)
    assert model.pair_potential("ion1", "ion2", [1, 2]).force == pytest.approx([3, 0.75], rel=1e-5)
    place = model.covariance.names.index("mass of ion3")
    error = model.masses["ion3"].standard_error
    assert model.covariance.matrix[place, place] == pytest.approx(error**2)


def test_states_without_inertia_have_rates_and_an_invariant_but_no_energy(root):
    data = root / "data/predators.csv"
    model = hamfit.fit(data, trajectory="run", x=["prey", "predators"], model="formula")
    assert model.field([2.0, 1.0]) == pytest.approx([1.4, -0.1], abs=0.005)
    (invariant,) = model.invariants
    conserved = sympy.lambdify(sympy.symbols(model.columns), sympy.sympify(invariant))
    assert np.ptp(conserved(*model.simulate([3.0, 1.0], np.arange(10.0)).T)) < 0.005
    assert "H" not in model.follow(data)
    for question in (lambda: model.energy([1.0, 1.0]), model.sympy):
        with pytest.raises(hamfit.UsageError, match="no energy"):
            question()


def test_a_written_delay_and_an_impact_come_back_as_they_were_fitted(root):
    model = hamfit.fit(
        root / "data/shaker_test.csv",
        q="x",
        input="force",
        energy="m*x_dot^2/2 + 200*x^2 + 5e5*x^4",
        forces={"x": "force - 0.8*x_dot"},
        delays={"force": 1e-6},
        impacts=[{"gap": "x + 1", "restitution": "0.5"}],
        constants={"m": 0.2},
    )
    assert model.constants["m"].value == pytest.approx(0.25, rel=0.01)
    assert model.delays["force"].value == 1e-6
    assert model.impacts == [{"gap": "x + 1", "restitution": "0.5"}]
    module = {}
    exec(model.export("python"), module)
    assert (module["DELAYS"], module["IMPACTS"]) == ({"force": 1e-6}, model.impacts)
