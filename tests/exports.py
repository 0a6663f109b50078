"""Runs the exported Python of every kind of model against `hamfit eval`.

It is apart from `cargo test`, which needs no Python. Usage: python exports.py PATH/TO/hamfit
"""

import io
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
    """The equations of motion that follow from the exported H and friction."""
    d = len(module["rates"])
    q, second = sympy.Matrix(module["symbols"][:d]), sympy.Matrix(module["symbols"][d:])
    rates, friction, energy = (
        sympy.Matrix(module["rates"]),
        sympy.Matrix(module["friction"]),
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


with tempfile.TemporaryDirectory() as name:
    # Without selection, every law of friction that the noise favours stays in.
    (Path(name) / "all.toml").write_text(
        'model = "formula"\nformula.select = false\nformula.degree = 2\n'
    )
    for case in CASES:
        check(Path(name), *case)
print(f"{len(CASES)} passed, 0 failed")
