"""Fits real rigs with no equation given, and scores a free run over each test file.

Usage: rigs.py HAMFIT FOLDER [NAME..]. The folder holds NAME_train.csv and NAME_test.csv.
"""

import io
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Rig:
    flags: str
    lead: int
    # For each column, the most that its root mean square error may be.
    limits: dict[str, float]


RIGS = {
    "disc": Rig("--q th --angles th --input u --damping", 50, {"th": 0.032}),
    "furuta": Rig(
        "--q arm,pend --angles arm,pend --input u --damping", 100, {"arm": 0.032, "pend": 0.082}
    ),
    "ball": Rig("--q z", 30, {"z": 0.059}),
    "racquet": Rig("--x wx,wy,wz", 10, {"wx": 1.38, "wy": 1.08, "wz": 1.19}),
    "frame": Rig("--a a1,a2,a3,a4,a5 --input hmd --damping", 100, {"a5": 0.025}),
}


def call(*words):
    words = [str(word) for word in words]
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


def errors(hamfit, model, test, rig):
    """The error in each column, over the rows of each run that follow its lead."""
    text = call(hamfit, "simulate", model, "--follow", test, "--lead", rig.lead)
    forecast = np.genfromtxt(io.StringIO(text), delimiter=",", names=True)
    truth = np.genfromtxt(test, delimiter=",", names=True)
    runs = forecast["trajectory"]
    is_free = np.arange(len(runs)) - np.searchsorted(runs, runs) >= rig.lead
    return {
        name: float(np.sqrt(np.mean((forecast[name] - truth[name])[is_free] ** 2)))
        for name in rig.limits
    }


def check(hamfit, folder, name, out):
    """Prints a line on the rig, and tells whether it is within its limits."""
    rig, model, began = RIGS[name], out / f"{name}.safetensors", time.perf_counter()
    fit = [hamfit, "fit", folder / f"{name}_train.csv", *rig.flags.split(), "--model", "formula"]
    grade = json.loads(call(*fit, "--json", "-o", model))["grade"]
    seconds = time.perf_counter() - began
    found = errors(hamfit, model, folder / f"{name}_test.csv", rig)
    shown = ", ".join(f"{key} {found[key]:.3g} (limit {rig.limits[key]})" for key in found)
    print(f"{name}: {shown}; {grade}, {seconds:.0f} s", flush=True)
    return all(found[key] <= limit for key, limit in rig.limits.items())


def main():
    hamfit, folder, *names = sys.argv[1:]
    with tempfile.TemporaryDirectory() as out:
        missed = [
            name for name in names or RIGS if not check(hamfit, Path(folder), name, Path(out))
        ]
    if missed:
        sys.exit(f"beyond their limits: {', '.join(missed)}")


if __name__ == "__main__":
    main()
