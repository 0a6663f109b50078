"""Runs the exports for C, Octave, CasADi and FMPy against `hamfit simulate`.

Usage: python elsewhere.py PATH/TO/hamfit
It needs `cc`, `octave`, and the packages casadi and fmpy.
"""

import ctypes
import io
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import fmpy
import fmpy.validation
import numpy as np
from scipy.integrate import solve_ivp

DATA = Path(__file__).parent.parent / "data"
AGREEMENT = 1e-9
# Names that would be code if they were not kept as text.
POSITION, FORCE = "x\"'); exit(1); /* é ??/", "<u> & %s\\"


def run(*words, folder=None):
    words = [str(word) for word in words]
    return subprocess.run(words, check=True, capture_output=True, text=True, cwd=folder).stdout


def hamfit(*words):
    return run(sys.argv[1], "--quiet", *words)


def gap(ours, theirs):
    return (np.abs(ours - theirs).max(axis=0) / np.abs(theirs).max(axis=0)).max()


def path_of(rates, start, times):
    span, fine = times[[0, -1]], {"rtol": 1e-13, "atol": 1e-15}
    return solve_ivp(lambda _, y: rates(y), span, start, "DOP853", times, **fine).y.T


def in_c(folder, model, inputs):
    """The rates and the Jacobian as functions of the state, and the names."""
    source, library = folder / "model.c", folder / f"{model.stem}.so"
    hamfit("export", model, "--format", "c", "-o", source)
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
    run("cc", *strict, "-shared", "-fPIC", source, "-o", library, "-lm")
    loaded = ctypes.CDLL(str(library))

    def call(name, state, shape):
        arrays = [np.array(state, float), np.array([*inputs, 0.0]), np.zeros(shape)]
        getattr(loaded, name)(*(ctypes.c_void_p(array.ctypes.data) for array in arrays))
        return arrays[-1]

    first_name = ctypes.c_char_p.in_dll(loaded, "model_state_names").value.decode()
    return (
        lambda y: call("model_rates", y, len(y)),
        lambda y: call("model_jacobian", y, (len(y), len(y))),
        first_name,
    )


def in_octave(folder, model, inputs, start, times):
    """The path, the Jacobian at its start, and the first name."""
    hamfit("export", model, "--format", "matlab", "-o", folder / "model_rates.m")
    script = f"""
        u = {list(inputs)}; y = {list(start)}'; h = {times[1]} / 16; path = y';
        [~, jacobian, names] = model_rates(y, u);
        for n = 1:{len(times) - 1}
            % Steps of the midpoint rule, extrapolated to order eight.
            for k = 1:16
                table = [];
                for m = [2 4 6 8]
                    g = h / m; a = y; b = y + g * model_rates(y, u);
                    for j = 2:m, c = a + 2 * g * model_rates(b, u); a = b; b = c; end
                    table = [table, b];
                end
                y = table * (vander(1 ./ [2 4 6 8] .^ 2)' \\ [0; 0; 0; 1]);
            end
            path = [path; y'];
        end
        printf("%s\\n", names.state{{1}}); printf("%.17g ", jacobian'); printf("\\n");
        printf("%.17g ", path');"""
    name, jacobian, path = run("octave", "-q", "--eval", script, folder=folder).split("\n")
    count = len(start)
    return (*(np.array(text.split(), float).reshape(-1, count) for text in (path, jacobian)), name)


def in_fmu(folder, model, values, times, columns):
    unit = folder / "model.fmu"
    hamfit("export", model, "--format", "fmu", "-o", unit)
    assert fmpy.validation.validate_fmu(str(unit)) == []
    settings = {"start_values": values, "stop_time": times[-1], "output_interval": times[1]}
    paths = [
        fmpy.simulate_fmu(str(unit), fmi_type=kind, relative_tolerance=1e-13, **settings)
        for kind in ("CoSimulation", "ModelExchange")
    ]
    return [np.column_stack([path[name][: len(times)] for name in columns]) for path in paths]


def check(folder, label, data, flags, start, inputs, dt):
    model = folder / f"{label}.safetensors"
    result = json.loads(hamfit("fit", data, "-o", model, "--effort", "0.05", "--json", *flags))
    columns, times = result["columns"], dt * np.arange(9)
    settings = dict(zip(result["inputs"], inputs, strict=True))
    given = [word for name, x in settings.items() for word in ("--parameter", f"{name}={x}")]
    state = ",".join(map(str, start))
    printed = hamfit("simulate", model, "--from", state, "--dt", dt, "--steps", 8, *given)
    truth = np.loadtxt(io.StringIO(printed), delimiter=",", skiprows=1)[:, 1 : 1 + len(start)]
    slopes = np.array(json.loads(hamfit("linearize", model, "--at", state, "--json", *given))["A"])

    rates, jacobian, c_name = in_c(folder, model, inputs)
    octave_path, octave_jacobian, octave_name = in_octave(folder, model, inputs, start, times)
    module = {}
    exec(hamfit("export", model, "--format", "casadi"), module)
    casadi_path = path_of(lambda y: module["rates"](y, inputs).full().ravel(), start, times)
    values = dict(zip(columns, start, strict=True)) | settings
    paths = [path_of(rates, start, times), octave_path, casadi_path]
    gaps = [gap(path, truth) for path in paths + in_fmu(folder, model, values, times, columns)]
    print(label, *(f"{value:.1e}" for value in gaps))
    assert max(gaps) < AGREEMENT
    for matrix in (jacobian(start), octave_jacobian):
        assert np.abs(matrix - slopes).max() < 1e-7 * np.abs(slopes).max()
    assert c_name == octave_name == module["STATE"][0] == columns[0]


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    rows = (DATA / "shaker_test.csv").read_text().replace(",", "\t").split("\n", 1)[1]
    shaker, wells = folder / "shaker.tsv", folder / "wells.csv"
    shaker.write_text(f"t\t{FORCE}\t{POSITION}\n{rows}")
    hamfit("generate", "henon-heiles", "-o", wells, "--trajectories", 100)
    driven = ["--q", "3", "--input", "2", "--damping"]
    formula, small = ["--model", "formula"], ["--hidden", "5,4"]
    cases = {
        "formula": (shaker, driven + formula, [0.004, 0.1], [0.5], 0.01),
        "network": (shaker, driven + small, [0.004, 0.1], [0.5], 0.01),
        "corrected": (wells, [*small, "--integrator", "midpoint"], [0.1, 0.2, 0.2, 0.1], [], 0.2),
        "mass-matrix": (
            wells,
            ["--q", "q1,q2", "--v", "p1,p2", *small],
            [0.1, 0.2, 0.2, 0.1],
            [],
            0.2,
        ),
        "rates": (
            DATA / "predators.csv",
            ["--trajectory", "run", "--x", "3,4", *formula],
            [4.0, 2.0],
            [],
            0.3,
        ),
    }
    # Two of these atoms meet across the edge of their periodic box. The rest are beyond the cutoff.
    frames = DATA.parent / "tests" / "fixtures" / "gas.lammpstrj"
    places = np.loadtxt(frames, skiprows=9, max_rows=8, usecols=(2, 3, 4))
    places[1] = [2.3, 0.4, 0.1]
    gas = [*places.ravel().tolist(), *np.cos(np.arange(24.0)).tolist()]
    cases["atoms"] = (frames, formula, gas, [], 0.002)
    cases["spline"] = (frames, [], gas, [], 0.002)
    for label, case in cases.items():
        check(folder, label, *case)
print(f"{len(cases)} passed, 0 failed")
