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


def check(folder, system, flags, noise=0):
    data, model = folder / "data.csv", folder / "model"
    hamfit(f"generate {system} -o {data} --trajectories 200 --steps 6 --noise {noise}")
    hamfit(f"fit {data} -o {model} --effort 0.03 {flags}")
    printed = hamfit(f"eval {model} {data} --field")
    table = np.loadtxt(io.StringIO(printed), delimiter=",", skiprows=1)
    states, field = np.split(table[:, :-1], 2, axis=1)

    module = load(hamfit(f"export {model} --format python"))
    gaps = [gap(module["H"](states), table[:, -1]), gap(module["vector_field"](states), field)]
    assert module["H"](states[0]).shape == () and module["vector_field"](states[0]).ndim == 1
    if "formula" in flags:
        module = load(hamfit(f"export {model} --format sympy"))
        gaps.append(gap(sympy.lambdify(module["symbols"], module["H"])(*states.T), table[:, -1]))
    print(system, flags, *(f"{value:.1e}" for value in gaps))
    assert max(gaps) < 1e-12


with tempfile.TemporaryDirectory() as name:
    for case in CASES:
        check(Path(name), *case)
print(f"{len(CASES)} passed, 0 failed")
