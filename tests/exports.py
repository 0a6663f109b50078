"""Runs the exported Python of every kind of model against `hamfit eval`.

It is apart from `cargo test`, which needs no Python. Usage: python exports.py PATH/TO/hamfit
"""

import io
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import sympy

CASES = [
    ("double-well", ""),
    ("henon-heiles", "", 0.001),
    ("double-well", "--hidden 7,5,4 --integrator midpoint --damping"),
    ("charged-particle", "--hidden 9 --integrator symplectic-euler"),
    ("henon-heiles", "--q q1,q2 --v p1,p2 --angles q1 --damping"),
    ("henon-heiles", "--q q1,q2 --v p1,p2 --model formula"),
    ("kepler", "--hidden 8 --particles 2"),
    ("kepler", "--model formula --particles 2"),
    ("pendulum", "--model formula --angles q1"),
    ("pendulum", "--config {folder}/all.toml --q q1 --v p1 --damping", 0.01),
    ("henon-heiles", "--config {folder}/all.toml --damping", 0.01),
]


DATA = Path(__file__).parent.parent / "data"
DRIVEN = [
    ("shaker_test.csv", "--q x --input force --damping"),
    ("shaker_test.csv", "--q x --input force --damping --model formula"),
    ("glider.csv", f"--q x --config {DATA}/glider.toml"),
]
RATES = [
    ("predators.csv", "--trajectory run --x prey,predators --model formula"),
    ("predators.csv", "--trajectory run --x prey,predators"),
    ("glider.csv", "--q x --damping --model formula"),
]
FIXTURES = Path(__file__).parent / "fixtures"
BODIES = [
    ("morse.txt", f"--config {FIXTURES / 'morse.toml'}"),
    ("ions.txt", "--particles 2 --model formula"),
    ("ions.txt", "--particles 2"),
    ("gas.lammpstrj", "--model formula"),
    ("gas.lammpstrj", ""),
]


def hamfit(arguments):
    command = [sys.argv[1], "--quiet", *arguments.split()]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def load(source):
    namespace = {}
    exec(source, namespace)
    return namespace


def gap(ours, theirs):
    return np.abs(ours - theirs).max() / np.abs(theirs).max()


def exported_field(module, states, has_velocities):
    """The equations of motion that follow from the exported H and forces."""
    d = len(module["rates"])
    q, second = sympy.Matrix(module["symbols"][:d]), sympy.Matrix(module["symbols"][d : 2 * d])
    rates, friction, energy = (
        sympy.Matrix(module["rates"]),
        sympy.Matrix(module["friction"]) + sympy.Matrix(module["forces"]),
        module["H"],
    )
    mass, force = sympy.eye(d), friction - sympy.Matrix([energy]).jacobian(q).T
    if has_velocities:
        mass = sympy.hessian(energy, second)
        lagrangian = second.T * mass * second - sympy.Matrix([energy])
        force = friction + lagrangian.jacobian(q).T - (mass * second).jacobian(q) * rates
    parts = sympy.lambdify(module["symbols"], [rates, mass, force])
    return np.array(
        [np.r_[r[:, 0], np.linalg.solve(m, f[:, 0])] for r, m, f in (parts(*y) for y in states)]
    )


def check(folder, system, flags, noise=0):
    data, model = folder / "data.csv", folder / "model"
    hamfit(f"generate {system} -o {data} --trajectories 200 --steps 6 --noise {noise}")
    hamfit(f"fit {data} -o {model} --effort 0.03 {flags.format(folder=folder)}")
    printed = hamfit(f"eval {model} {data} --field")
    table = np.loadtxt(io.StringIO(printed), delimiter=",", skiprows=1)
    states, field = np.split(table[:, :-1], 2, axis=1)

    module = load(hamfit(f"export {model} --format python"))
    gaps = [gap(module["H"](states), table[:, -1]), gap(module["vector_field"](states), field)]
    assert module["H"](states[0]).shape == () and module["vector_field"](states[0]).ndim == 1
    if "formula" in flags or "all.toml" in flags:
        module = load(hamfit(f"export {model} --format sympy"))
        gaps.append(gap(sympy.lambdify(module["symbols"], module["H"])(*states.T), table[:, -1]))
        gaps.append(gap(exported_field(module, states, "--v" in flags), field))
    print(system, flags, *(f"{value:.1e}" for value in gaps))
    assert max(gaps) < 1e-12


def check_driven(folder, file, flags):
    """A model with inputs or written forces, whose signals are keywords."""
    data, model = DATA / file, folder / "model"
    hamfit(f"fit {data} -o {model} --effort 0.05 {flags}")
    points = folder / "points.csv"
    points.write_text(hamfit(f"simulate {model} --follow {data}"))
    printed = io.StringIO(hamfit(f"eval {model} {points} --field"))
    names = printed.readline().strip().split(",")
    table = dict(zip(names, np.loadtxt(printed, delimiter=",").T, strict=True))
    states = np.c_[table["x"], table["x_dot"]]
    field = np.c_[table["d(x)/dt"], table["d(x_dot)/dt"]]

    module = load(hamfit(f"export {model} --format python"))
    signals = {name: table[name] for name in module["SIGNALS"]}
    gaps = [
        gap(module["H"](states, **signals), table["H"]),
        gap(module["vector_field"](states, **signals), field),
    ]
    if "formula" in flags or "--config" in flags:
        module = load(hamfit(f"export {model} --format sympy"))
        points = np.column_stack([states, *signals.values()])
        gaps.append(gap(exported_field(module, points, True), field))
    print(file, flags, *(f"{value:.1e}" for value in gaps))
    assert max(gaps) < 1e-11


def check_bodies(folder, file, flags):
    """Bodies that share a potential. The energy of a few is also summed by SymPy."""
    data, model = FIXTURES / file, folder / "model"
    hamfit(f"fit {data} -o {model} {flags}")
    points = folder / "points.csv"
    points.write_text(hamfit(f"simulate {model} --follow {data}"))
    printed = io.StringIO(hamfit(f"eval {model} {points} --field"))
    table = np.loadtxt(printed, delimiter=",", skiprows=1)[::5]
    states, field = np.split(table[:, :-1], 2, axis=1)

    module = load(hamfit(f"export {model} --format python"))
    gaps = [gap(module["H"](states), table[:, -1]), gap(module["vector_field"](states), field)]
    assert module["H"](states[0]).shape == () and module["vector_field"](states[0]).ndim == 1
    if "formula" in flags or "--config" in flags:
        module = load(hamfit(f"export {model} --format sympy"))
        gaps.append(gap(sympy.lambdify(module["symbols"], module["H"])(*states.T), table[:, -1]))
    if "--config" in flags:
        gaps.append(gap(exported_field(module, states, True), field))
    print(file, flags, *(f"{value:.1e}" for value in gaps))
    assert max(gaps) < 1e-10


def check_rates(folder, file, flags):
    """The exported rates of any model without inputs, and those in its JSON result."""
    data, model = DATA / file, folder / "model"
    result = json.loads(hamfit(f"fit {data} -o {model} --effort 0.1 --json {flags}"))
    points = folder / "points.csv"
    points.write_text(hamfit(f"simulate {model} --follow {data}"))
    printed = io.StringIO(hamfit(f"eval {model} {points} --field"))
    count = len(result["columns"])
    table = np.loadtxt(printed, delimiter=",", skiprows=1)
    states, field = table[:, :count], table[:, count : 2 * count]

    module = load(hamfit(f"export {model} --format python"))
    gaps = [gap(module["vector_field"](states), field)]
    if "formula" in flags:
        module = load(hamfit(f"export {model} --format sympy"))
        written = [sympy.sympify(result["equations"][name]) for name in result["columns"]]
        rates = sympy.lambdify(sympy.symbols(result["columns"]), written)(*states.T)
        gaps.append(gap(np.transpose(rates), field))
        if "--x" in flags:
            rates = sympy.lambdify(module["symbols"], module["derivatives"])(*states.T)
            gaps.append(gap(np.transpose(rates), field))
        else:
            gaps.append(gap(exported_field(module, states, True), field))
    print(file, flags, *(f"{value:.1e}" for value in gaps))
    assert max(gaps) < 1e-10


with tempfile.TemporaryDirectory() as name:
    # Without selection, every law of friction that the noise favours stays in.
    (Path(name) / "all.toml").write_text(
        'model = "formula"\nformula.select = false\nformula.degree = 2\n'
    )
    for case in CASES:
        check(Path(name), *case)
    for case in DRIVEN:
        check_driven(Path(name), *case)
    for case in RATES:
        check_rates(Path(name), *case)
    for case in BODIES:
        check_bodies(Path(name), *case)
print(f"{len(CASES) + len(DRIVEN) + len(RATES) + len(BODIES)} passed, 0 failed")
