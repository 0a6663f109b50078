"""Simulates a mixture in LAMMPS, fits it, and has LAMMPS follow the frames with the exported table.

It needs `pip install lammps[mpi]`. Usage: python lammps_check.py PATH/TO/hamfit [DUMP]
A DUMP of one species, whose frames are 20 steps of 0.001 apart, takes the mixture's place.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

# Kob and Andersen's mixture: epsilon, sigma and the cutoff. The second species is made heavier.
PAIRS = {(1, 1): (1.0, 1.0, 2.5), (1, 2): (1.5, 0.8, 2.0), (2, 2): (0.5, 0.88, 2.2)}
MASSES = {1: 1.0, 2: 2.5}
FOLLOWED = 10
SETUP = """units lj
lattice fcc 1.1
region box block 0 4 0 4 0 4
create_box {types} box
create_atoms 1 box
timestep 0.001
fix motion all nve
"""


def lammps(script):
    command = [Path(sys.executable).with_name("lmp"), "-screen", "none", "-log", "none"]
    subprocess.run(command, input=script, text=True, check=True)


def hamfit(*arguments):
    command = [sys.argv[1], "--quiet", *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def simulate(dump):
    script = SETUP.format(types=2) + "set type 1 type/fraction 2 0.3 12\npair_style lj/cut 2.5\n"
    script += "".join(f"pair_coeff {a} {b} {e} {s} {r}\n" for (a, b), (e, s, r) in PAIRS.items())
    script += "".join(f"mass {species} {mass}\n" for species, mass in MASSES.items())
    script += "velocity all create 2 87\nrun 2000\nreset_timestep 0\n"
    lammps(script + f"dump frames all custom 20 {dump} id type x y z vx vy vz\nrun 1000\n")


def frames(dump):
    """The side of the box, and the positions in each frame by id."""
    parts = [part.splitlines() for part in dump.read_text().split("ITEM: TIMESTEP")[1:]]
    atoms = [np.loadtxt(lines[9:]) for lines in parts]
    return float(parts[0][5].split()[1]), np.array([a[a[:, 0].argsort(), 2:5] for a in atoms])


def force_error(table, pair, law):
    """The relative RMS error of the table's force, from 0.95 sigma to the cutoff."""
    rows = table.split(f"\nPAIR_{pair[0]}_{pair[1]}\n")[1].split("\n\n")[1]
    _, r, _, force = np.loadtxt(rows.splitlines()).T
    epsilon, sigma, cutoff = law
    grid = np.linspace(0.95 * sigma, cutoff, 2000)[:-1]
    true = 24 * epsilon * (2 * (sigma / grid) ** 12 - (sigma / grid) ** 6) / grid
    return np.linalg.norm(np.interp(grid, r, force, right=0) - true) / np.linalg.norm(true)


def follow(folder, dump, table, types):
    """How far LAMMPS ends from the recorded frame, as a share of how far the atoms moved."""
    (folder / "pairs.table").write_text(table)
    commands = [line[2:] for line in table.splitlines() if line.startswith(("# mass", "# pair_"))]
    script = SETUP.format(types=types) + "\n".join(commands).replace(
        "FILE", f"{folder}/pairs.table"
    )
    script += f"\nread_dump {dump} 0 x y z vx vy vz box yes purge yes add keep replace no\n"
    lammps(
        script + f"dump frames all custom 20 {folder}/again id type x y z\nrun {20 * FOLLOWED}\n"
    )
    side, recorded = frames(dump)

    def distance(a, b):
        return np.linalg.norm(a - b - side * np.round((a - b) / side))

    end = frames(folder / "again")[1][FOLLOWED]
    return distance(end, recorded[FOLLOWED]) / distance(recorded[0], recorded[FOLLOWED])


def unit_error(folder, dump):
    """How far the tables for all unit styles are from the factors that LAMMPS itself has."""
    lines = dump.read_text().split("ITEM: TIMESTEP")[1:13]
    text = "".join("ITEM: TIMESTEP" + part for part in lines).replace("vz\n", "vz mass\n")
    weighed = [
        f"{line} {MASSES[int(line.split()[1])]}" if len(line.split()) == 8 else line
        for line in text.splitlines()
    ]
    forces, factors = [], []
    for style in ["lj", "real", "metal", "si", "cgs", "electron", "micro", "nano"]:
        (folder / "units").write_text("\n".join(["ITEM: UNITS", style, *weighed, ""]))
        hamfit("fit", folder / "units", "-o", folder / "weighed", "--cutoff", "2.5")
        table = hamfit("export", folder / "weighed", "--format", "lammps")
        assert f"`units {style}`" in table
        forces.append(float(table.split("\n2000 ")[1].split()[2]))
        # One atom of unit mass at unit speed has half that factor as its kinetic energy.
        lammps(
            f"units {style}\nregion box block 0 1 0 1 0 1\ncreate_box 1 box\nmass 1 1\n"
            "create_atoms 1 single 0.5 0.5 0.5\nvelocity all set 1 0 0 units box\n"
            "compute kinetic all ke\nthermo_style custom c_kinetic\nrun 0\n"
            f'print "$(2*c_kinetic:%.12g)" file {folder}/factor\n'
        )
        factors.append(float((folder / "factor").read_text()))
    return np.abs(np.array(forces) / forces[0] / factors - 1).max()


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    is_mixture = len(sys.argv) < 3
    dump = folder / "mixture.lammpstrj" if is_mixture else Path(sys.argv[2])
    if is_mixture:
        simulate(dump)
    result = json.loads(hamfit("fit", dump, "-o", folder / "model", "--json"))
    table = hamfit("export", folder / "model", "--format", "lammps")
    errors = {"path": follow(folder, dump, table, len(result["masses"]))}
    if is_mixture:
        errors |= {f"force {pair}": force_error(table, pair, law) for pair, law in PAIRS.items()}
        errors["mass"] = abs(result["masses"]["2"]["value"] / MASSES[2] - 1)
        errors["units"] = unit_error(folder, dump)
        assert errors["units"] < 1e-8
        # With wild knots at the closest distances, only some of the frames could be followed.
        assert result["rows_fitted"] == 43
print(result["grade"], *(f"{name}: {error:.1e};" for name, error in errors.items()))
assert result["grade"] == "good" and max(errors.values()) < 1e-3
print("1 passed, 0 failed")
