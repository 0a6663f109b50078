"""Saves three free atoms for atoms.rs. It needs `lammps[mpi]` and `ase`. Run it in this folder."""

import subprocess

import ase
import ase.io
import numpy as np

EDGES = [[4, 0, 0], [1, 5, 0], [-0.5, 0.25, 6]]
START = np.array([[1, 1, 1], [3.5, 1, 2], [2, 3, 4]])
VELOCITY = np.array([[0, 0, 0], [1.5, 0.25, -0.5], [0, 1, 0]])
SCRIPT = """units metal
lattice custom 1 a1 4 0 0 a2 1 5 0 a3 -0.5 0.25 6 basis 0 0 0 triclinic/general
create_box 2 NULL 0 1 0 1 0 1
create_atoms 1 single 1 1 1 units box
create_atoms 2 single 3.5 1 2 units box
create_atoms 1 single 2 3 4 units box
mass 1 40
mass 2 4
set atom 2 vx 1.5 vy 0.25 vz -0.5
set atom 3 vy 1
pair_style zero 1
pair_coeff * *
timestep 0.01
fix motion all nve
dump a all custom 50 wrapped.dump type vx vy vz id mass x y z ix iy iz
dump_modify a units yes time yes sort -1
dump b all atom 50 scaled.dump
dump_modify b sort id
dump c all xyz 50 lammps.xyz
dump d all custom 50 general.dump id type xu yu zu
dump_modify d triclinic/general yes
run 100
"""

subprocess.run(["lmp", "-screen", "none", "-log", "none"], input=SCRIPT, text=True, check=True)
frames = []
for time in [0.0, 0.5, 1.0]:
    atoms = ase.Atoms("ArHeAr", START + time * VELOCITY, cell=EDGES, pbc=True, masses=[40, 4, 40])
    atoms.set_velocities(VELOCITY)
    atoms.info["Time"] = time
    frames.append(atoms)
ase.io.write("ase.xyz", frames)
