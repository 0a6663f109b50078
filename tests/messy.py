"""Draws messy files around known laws, and counts how often `hamfit discover` finds each law.

Usage: messy.py HAMFIT [--seeds N] [--first SEED] [--out FOLDER]

A file is right if the states and the inputs are its true columns, and each frequency is within 3%.
"""

import argparse
import json
import shlex
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

TOLERANCE = 0.03
Force = Callable[[np.ndarray, np.ndarray, np.ndarray], list[float]]


@dataclass(frozen=True)
class Law:
    """Accelerations from positions q, velocities v and constants k near 1, with a rest at zero."""

    force: Force
    reach: tuple[float, ...]
    angles: tuple[int, ...] = ()


def double_pendulum(q: np.ndarray, v: np.ndarray, k: np.ndarray) -> list[float]:
    link, (s, c) = 0.35 * k[1], (np.sin(q[0] - q[1]), np.cos(q[0] - q[1]))
    torques = [
        -k[2] * np.sin(q[0]) - link * s * v[1] ** 2,
        -0.4 * k[3] * np.sin(q[1]) + link * s * v[0] ** 2,
    ]
    return list(np.linalg.solve([[1, link * c], [link * c, 0.5 * k[0]]], torques))


LAWS = {
    "spring": Law(lambda q, v, k: [-k[0] * q[0]], (1,)),
    "pendulum": Law(lambda q, v, k: [-k[0] * np.sin(q[0])], (1.8,), (0,)),
    "duffing": Law(lambda q, v, k: [-k[0] * q[0] - k[1] * q[0] ** 3], (1.2,)),
    "lopsided-well": Law(
        lambda q, v, k: [-k[0] * q[0] - 0.6 * k[1] * q[0] ** 2 - 0.4 * k[2] * q[0] ** 3], (1.3,)
    ),
    "two-springs": Law(
        lambda q, v, k: [
            -2 * k[1] * q[0] - k[3] * (q[0] - q[1]),
            (-2 * k[2] * q[1] + k[3] * (q[0] - q[1])) / (2 * k[0]),
        ],
        (1, 1),
    ),
    "coupled-pendulums": Law(
        lambda q, v, k: [
            -k[1] * np.sin(q[0]) - 0.3 * k[3] * np.sin(q[0] - q[1]),
            (-k[2] * np.sin(q[1]) + 0.3 * k[3] * np.sin(q[0] - q[1])) / k[0],
        ],
        (1.2, 1.2),
        (0, 1),
    ),
    "spring-pendulum": Law(
        lambda q, v, k: [
            (1 + q[0]) * v[1] ** 2 - 6 * k[0] * q[0] - k[1] * (1 - np.cos(q[1])),
            (-2 * v[0] * v[1] - k[1] * np.sin(q[1])) / (1 + q[0]),
        ],
        (0.25, 0.8),
        (1,),
    ),
    "double-pendulum": Law(double_pendulum, (0.9, 0.9), (0, 1)),
}


@dataclass
class Column:
    name: str
    values: np.ndarray
    role: str = ""


@dataclass
class Recording:
    """One draw of a law, of its instrument and of the program that saved it."""

    seed: int
    traits: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.rng = rng = np.random.default_rng([24, self.seed])
        self.name = list(LAWS)[self.seed % len(LAWS)]
        self.law = LAWS[self.name]
        self.k = np.exp(rng.uniform(-0.2, 0.2, 4))
        self.d = d = len(self.law.reach)
        slopes = [self.law.force(1e-6 * e, np.zeros(d), self.k) for e in np.eye(d)]
        self.omegas = np.sort(np.sqrt(np.linalg.eigvals(-1e6 * np.array(slopes)).real))
        self.second = 10 ** rng.uniform(-1.3, -0.3)
        duration = 2 * np.pi / self.omegas[0] * rng.uniform(10, 18)
        # Loggers take a round number of milliseconds from row to row.
        rough = 2 * np.pi / self.omegas[-1] / rng.uniform(20, 50) * self.second
        self.dt = max(1, round(1e3 * rough)) / 1e3
        self.times = np.arange(0, duration, self.dt / self.second)
        # A driven law of two angles takes minutes to find, whatever the file looks like.
        self.is_driven = (d == 1 or not self.law.angles) and self.has("driven", 0.3)
        self.friction = 0.15 if self.is_driven else rng.integers(2) * rng.uniform(1, 3) / duration
        self.noise = 10 ** rng.uniform(-3, -1.9)
        self.runs = [self.run() for _ in range(rng.choice([1, 1, 1, 2, 3]))]

    def has(self, trait: str, chance: float) -> bool:
        is_drawn = bool(self.rng.random() < chance)
        self.traits += [trait] * is_drawn
        return is_drawn

    def drive(self) -> Callable[[float], float]:
        """A sum of tones, a sweep, or smoothed steps."""
        rng, kind = self.rng, self.rng.integers(3)
        size, end = 0.2 * self.law.reach[0] * self.omegas[0] ** 2, self.times[-1]
        tones, phases = rng.uniform(0.2, 1.6 * self.omegas[-1], 8), rng.uniform(0, 7, 8)
        edges = np.sort(rng.uniform(0, end, 24))
        jumps = np.diff(rng.uniform(-1.5, 1.5, 24), prepend=0)
        return [
            lambda t: size * np.sin(tones * t + phases).sum() / 2,
            lambda t: size * np.sin(0.2 * t + 0.8 * self.omegas[-1] * t * t / end),
            lambda t: size * jumps @ (1 + np.tanh(3 * (t - edges))) / 2,
        ][kind]

    def run(self) -> np.ndarray:
        """The positions, the velocities and the drive in each row."""
        d, rng = self.d, self.rng
        drive = self.drive() if self.is_driven else lambda t: 0.0
        pull = rng.uniform(0.7, 1, d) * rng.permutation([1, 0.4][:d]) * rng.choice([-1, 1])

        def rates(t: float, y: np.ndarray) -> np.ndarray:
            forces = np.array(self.law.force(y[:d], y[d:], self.k)) - self.friction * y[d:]
            return np.r_[y[d:], forces + drive(t) * np.eye(d)[0]]

        start = np.r_[pull * self.law.reach * (0.5 if self.is_driven else 1), np.zeros(d)]
        span = self.times[[0, -1]]
        path = solve_ivp(rates, span, start, "DOP853", self.times, rtol=1e-8, atol=1e-10).y.T
        return np.c_[path, [drive(t) for t in self.times]]

    def measured(self, values: np.ndarray) -> np.ndarray:
        return values + self.noise * values.std() * self.rng.normal(size=len(values))

    def motion(self) -> list[Column]:
        rng, states, columns = self.rng, np.vstack(self.runs), []
        if self.name == "pendulum" and not self.is_driven and self.has("tracked", 0.4):
            return self.tracked(states[:, 0])
        has_velocities, is_named = self.has("velocities", 0.3), self.has("names", 0.6)
        in_degrees = bool(self.law.angles) and self.has("degrees", 0.4)
        for i in range(self.d):
            if i in self.law.angles:
                scale, origin = 180 / np.pi if in_degrees else 1, 0.0
                name, unit = f"angle{i + 1}", "deg" if in_degrees else "rad"
            else:
                scale, origin = 10 ** rng.uniform(-2, 3), rng.integers(2) * rng.uniform(-9, 9)
                name, unit = f"pos{i + 1}", rng.choice(["m", "mm", "counts"])
            position = scale * (self.measured(states[:, i]) + origin)
            columns.append(Column(f"{name} ({unit})" if is_named else "", position, "q"))
            if has_velocities:
                speed = scale / self.second * self.measured(states[:, self.d + i])
                columns.append(Column(f"rate{i + 1} ({unit}/s)" if is_named else "", speed))
        if self.is_driven:
            name = rng.choice(["force", "Voltage (V)", "shaker"]) if is_named else ""
            columns.append(Column(name, 10 ** rng.uniform(-1, 2) * states[:, -1], "input"))
        if self.has("copy", 0.15):
            columns.append(Column("raw" * is_named, np.round(300 * states[:, 0]) + 512, "copy"))
        return columns

    def tracked(self, angle: np.ndarray) -> list[Column]:
        rng, length = self.rng, self.rng.uniform(150, 400)
        x, y = 320 + length * np.sin(angle), 60 + length * np.cos(angle)
        x, y = (axis + rng.normal(0, 0.5, len(angle)) for axis in (x, y))
        if self.has("lost points", 0.5):
            lost = rng.random(len(angle)) < 0.02
            x[lost], y[lost] = rng.uniform(0, 640, lost.sum()), rng.uniform(0, 480, lost.sum())
        return [Column("x", x, "swing"), Column("y", y, "swing")]

    def spares(self, rows: int) -> list[Column]:
        rng = self.rng
        spares = [
            Column("sample", np.arange(rows, dtype=float)),
            Column("temperature", 21 + np.cumsum(rng.normal(0, 0.002, rows))),
            Column("battery", np.round(np.linspace(4.1, 4, rows) + rng.normal(0, 0.004, rows), 2)),
            Column("spare", rng.normal(0, 1, rows)),
            Column("gain", np.full(rows, 4.0)),
        ]
        return [spare for spare in spares if self.has(spare.name, 0.2)]

    def clock(self) -> list[Column]:
        """The time, and the label of the runs if there is one. Sets the time's unit in seconds."""
        rng, count = self.rng, len(self.times)
        seconds = np.tile(self.dt * np.arange(count), len(self.runs))
        kinds = ["seconds", "ms", "epoch", "micros", "coarse", "none"]
        kind = rng.choice(kinds, p=[0.45, 0.2, 0.1, 0.08, 0.07, 0.1])
        self.traits.append(f"clock {kind}")
        self.unit = {"ms": 1e-3, "micros": 1e-6, "none": self.dt}.get(kind, 1.0)
        clocks = {
            "seconds": [Column(rng.choice(["t", "Time (s)", "Zeit / s"]), seconds)],
            "ms": [Column("time_ms", np.round(1e3 * seconds) + 1200)],
            "epoch": [Column("timestamp", seconds + 1.7e9)],
            "micros": [Column("micros", (np.round(1e6 * seconds) + 2**32 - 2e6) % 2**32)],
            "coarse": [Column("time", np.floor(seconds / (6.3 * self.dt)) * 6.3 * self.dt)],
            "none": [],
        }[kind]
        if len(self.runs) > 1 and (kind == "none" or self.has("label", 0.5)):
            clocks.append(Column("run", np.repeat(np.arange(len(self.runs)) + 1.0, count)))
        return clocks

    def write(self, path: Path) -> None:
        rng, motion = self.rng, self.motion()
        is_tracked = motion[0].role == "swing"
        groups = [motion] if is_tracked else [[column] for column in motion]
        groups += [[spare] for spare in self.spares(len(motion[0].values))]
        clock = [[column] for column in self.clock()]
        groups = [groups[n] for n in rng.permutation(len(groups))]
        place = len(groups) if self.has("time last", 0.15) else 0
        self.columns = [
            column for group in groups[:place] + clock + groups[place:] for column in group
        ]
        names = [column.name or f"ch{n + 1}" for n, column in enumerate(self.columns)]
        rows = [
            [f"{x:.13g}" if x > 1e6 else f"{x:.7g}" for x in row]
            for row in np.transpose([c.values for c in self.columns])
        ]
        style = rng.choice(
            ["csv", "tabs", "german", "headless", "matlab", "labelled"],
            p=[0.4, 0.15, 0.1, 0.2, 0.07, 0.08],
        )
        self.traits.append(str(style))
        if style == "labelled":
            rows = [
                [f"{name}:{cell}" for name, cell in zip(names, row, strict=True)] for row in rows
            ]
        mark = {"csv": ",", "tabs": "\t", "german": ";", "labelled": ","}.get(style, " ")
        lines = [mark.join(row) for row in [names] * (style in ("csv", "tabs", "german")) + rows]
        if style == "matlab":
            lines = ("[" + ";\n".join(lines) + "]").split("\n")
        text = "\n".join(lines) + "\n"
        path.write_text(text.replace(".", ",") if style == "german" else text)
        self.names = names

    def roles(self, listed: str) -> list[str]:
        """The roles of the columns that a flag lists."""
        bare = [name.split(" (")[0].split(" /")[0] for name in self.names]
        places = [
            int(word) - 1 if word.isdigit() else bare.index(word)
            for word in listed.split(",")
            if word
        ]
        return sorted(self.columns[place].role.replace("copy", "q") for place in places)

    def faults(self, result: dict) -> list[str]:
        words = shlex.split(result["command"])
        flags = dict(pairwise(words))
        faults = []
        for role in ("q", "swing", "input"):
            wanted = [column.role for column in self.columns if column.role == role]
            if self.roles(flags.get(f"--{role}", "")) != wanted:
                faults.append(f"--{role}")
        unit = 1.0 if "--seconds" in flags else self.unit
        found = np.array([np.hypot(mode["omega"], mode["decay"] or 0) for mode in result["modes"]])
        true = self.omegas / self.second * unit
        if len(found) != self.d or np.abs(found / true - 1).max() > TOLERANCE:
            faults.append(f"omega {found.round(4)}, not {true.round(4)}")
        return faults


def timed(words: list[str]) -> tuple[subprocess.CompletedProcess[str], float]:
    began = time.perf_counter()
    done = subprocess.run(words, capture_output=True, text=True, check=False, timeout=600)
    return done, time.perf_counter() - began


def trial(hamfit: str, seed: int, out: Path, is_timed: bool) -> tuple[str, str]:
    recording, path = Recording(seed), out / f"{seed}.txt"
    recording.write(path)
    about = f"{recording.name} ({', '.join(recording.traits)})"
    done, seconds = timed([hamfit, "discover", str(path), "--json", "--quiet"])
    if done.returncode:
        return "error", f"{about}: {done.stderr.strip()}"
    result = json.loads(done.stdout)
    about += f": {result['grade']}, {seconds:.1f} s"
    if is_timed:
        fit = timed([hamfit, *shlex.split(result["command"])[1:]])[1]
        about += f", fit {fit:.1f} s" + ", SLOW" * (seconds > 3 * fit + 2)
    faults = recording.faults(result)
    if not faults:
        return "right", about
    outcome = "WRONG, CALLED GOOD" if result["grade"] == "good" else "wrong, flagged"
    return outcome, f"{about}; {'; '.join(faults)}; {result['command']}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hamfit")
    parser.add_argument("--seeds", type=int, default=16)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--out", type=Path, help="where the files stay")
    parser.add_argument("--timed", action="store_true", help="also time the final fit alone")
    parser.add_argument("--least", type=float, default=0.95, help="the share that must be right")
    arguments = parser.parse_args()
    counts: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        out = arguments.out or Path(scratch)
        out.mkdir(parents=True, exist_ok=True)
        for seed in range(arguments.first, arguments.first + arguments.seeds):
            outcome, about = trial(arguments.hamfit, seed, out, arguments.timed)
            counts[outcome] += 1
            print(f"{seed:4} {outcome:19} {about}", flush=True)
    print(
        f"{arguments.seeds} files: "
        + "; ".join(f"{n} {outcome}" for outcome, n in counts.most_common())
    )
    if counts["right"] < arguments.least * arguments.seeds or counts["WRONG, CALLED GOOD"]:
        sys.exit(1)


if __name__ == "__main__":
    main()
