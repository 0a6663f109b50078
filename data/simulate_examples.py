"""Writes the simulated files of this folder. Needs `pip install numpy scipy`."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

Values = NDArray[np.float64]
FOLDER = Path(__file__).parent

# The shaker, in SI units.
MASS, SPRING, HARDENING, DAMPER = 0.25, 400.0, 2.0e6, 0.8
# The glider, for a unit mass: the slope's pull, the rest position, the magnets' exponent, the drag.
SLOPE, REST, EXPONENT, DRAG = 0.17, 0.08, 3.0, 0.04
# The pendulum: g/L in 1/s², and the factor on its rate in 1/s.
GRAVITY, FRICTION = 9.81 / 0.4, 0.12
# Prey and predators.
BIRTHS, HUNTING, FEEDING, DEATHS = 1.1, 0.4, 0.3, 0.7
# The motor with its arm, for a unit inertia: the gain of the voltage, the weight and the friction.
GAIN, WEIGHT, BEARING = 12.0, 20.0, 1.5
# The ball, in SI units.
FALL, RESTITUTION = 9.81, 0.85
# The principal moments of the book, in any unit.
MOMENTS = (1.0, 2.2, 3.0)


def positions(
    acceleration: Callable[[float, float, float], float], start: float, times: Values
) -> Values:
    """The motion from rest at `start`."""
    solution = solve_ivp(
        lambda t, y: [y[1], acceleration(t, y[0], y[1])],
        (times[0], times[-1]),
        [start, 0.0],
        method="DOP853",
        t_eval=times,
        rtol=1e-11,
        atol=1e-13,
    )
    return np.asarray(solution.y[0])


def shaker(name: str, seconds: float, seed: int) -> None:
    random = np.random.default_rng(seed)
    omegas = 2 * np.pi * random.uniform(1.0, 14.0, 40)
    phases = random.uniform(0.0, 2 * np.pi, 40)

    def force(t: float) -> float:
        return float(0.16 * np.sin(omegas * t + phases).sum())

    def acceleration(t: float, x: float, v: float) -> float:
        return (force(t) - SPRING * x - HARDENING * x**3 - DAMPER * v) / MASS

    times = np.arange(0.0, seconds, 0.005)
    measured = positions(acceleration, 0.0, times) + random.normal(0.0, 2e-5, len(times))
    rows = [f"{t:.3f},{force(t):.5f},{x:.6f}\n" for t, x in zip(times, measured, strict=True)]
    (FOLDER / name).write_text("t,force,x\n" + "".join(rows))


def glider() -> None:
    random = np.random.default_rng(2)

    def acceleration(_t: float, x: float, v: float) -> float:
        return float(SLOPE * ((REST / x) ** (EXPONENT + 1) - 1) - DRAG * v)

    times = np.arange(0.0, 40.0, 0.04)
    measured = positions(acceleration, 0.30, times) + random.normal(0.0, 3e-4, len(times))
    rows = [f"{t:.2f},{x:.4f}\n" for t, x in zip(times, measured, strict=True)]
    (FOLDER / "glider.csv").write_text("t,x\n" + "".join(rows))


def pendulum() -> None:
    """As a data logger with a German locale saves it, with the sensor's zero off the vertical."""
    random = np.random.default_rng(3)

    def acceleration(_t: float, theta: float, omega: float) -> float:
        return float(-GRAVITY * np.sin(theta) - FRICTION * omega)

    times = np.arange(0.0, 30.0, 0.02)
    degrees = np.degrees(positions(acceleration, 2.2, times)) + random.normal(4.0, 0.2, len(times))
    rows = [f"{t:.2f};{x:.1f}\n".replace(".", ",") for t, x in zip(times, degrees, strict=True)]
    header = "Simulated rotary sensor\nRun 1\n\ntime (s);angle (deg)\n"
    (FOLDER / "pendulum.txt").write_text(header + "".join(rows))


def predators() -> None:
    """Two runs of the equations of Lotka and Volterra."""
    random = np.random.default_rng(4)
    times = np.arange(0.0, 20.0, 0.1)
    rows = []
    for run, start in enumerate([[4.0, 2.0], [1.0, 1.5]]):
        solution = solve_ivp(
            lambda _t, y: [y[0] * (BIRTHS - HUNTING * y[1]), y[1] * (FEEDING * y[0] - DEATHS)],
            (times[0], times[-1]),
            start,
            method="DOP853",
            t_eval=times,
            rtol=1e-11,
        )
        measured = solution.y + random.normal(0.0, 0.02, solution.y.shape)
        rows += [
            f"{run},{t:.1f},{x:.3f},{y:.3f}\n" for t, x, y in zip(times, *measured, strict=True)
        ]
    (FOLDER / "predators.csv").write_text("run,t,prey,predators\n" + "".join(rows))


def motor() -> None:
    """An arm that a digital controller holds upright, near a goal that steps."""
    random = np.random.default_rng(5)
    dt, state, before, rows = 0.01, np.zeros(2), 0.0, []
    goals = np.repeat(random.uniform(-0.8, 0.8, 20), 80)
    for n, goal in enumerate(goals):
        angle = round(state[0] + random.normal(0.0, 3e-4), 4)
        voltage = round(6 * (goal - angle) - 0.8 * (angle - before) / dt, 3)
        rows.append(f"{n * dt:.2f},{voltage:.3f},{angle:.4f}\n")

        def rates(_t: float, y: Values, u: float = voltage) -> list[float]:
            return [y[1], GAIN * u + WEIGHT * np.sin(y[0]) - BEARING * y[1]]

        state, before = solve_ivp(rates, (0, dt), state, rtol=1e-11, atol=1e-13).y[:, -1], angle
    (FOLDER / "motor.csv").write_text("t (s),voltage (V),angle (rad)\n" + "".join(rows))


def ball() -> None:
    """Three drops, filmed at 120 frames a second."""
    random = np.random.default_rng(6)
    rows = []
    for run, height in enumerate([1.2, 0.9, 1.5]):
        speed = np.sqrt(2 * FALL * height)
        bounce = -speed / FALL
        for t in np.arange(0.0, 3.0, 1 / 120):
            while t > bounce + 2 * speed / FALL:
                bounce, speed = bounce + 2 * speed / FALL, RESTITUTION * speed
            z = speed * (t - bounce) - FALL * (t - bounce) ** 2 / 2 + random.normal(0.0, 1e-3)
            rows.append(f"{run},{t:.5f},{z:.4f}\n")
    (FOLDER / "ball.csv").write_text("run,t (s),z (m)\n" + "".join(rows))


def book() -> None:
    """Three tosses of a rigid body with a gyroscope, by Euler's equations."""
    random = np.random.default_rng(7)
    times, moments, rows = np.arange(0.0, 2.0, 0.01), np.array(MOMENTS), []
    for run, start in enumerate([[1.0, 12.0, 0.5], [8.0, 3.0, -2.0], [-3.0, 4.0, 9.0]]):
        solution = solve_ivp(
            lambda _t, w: np.cross(moments * w, w) / moments,
            (times[0], times[-1]),
            start,
            method="DOP853",
            t_eval=times,
            rtol=1e-11,
        )
        measured = solution.y + random.normal(0.0, 0.03, solution.y.shape)
        rows += [
            f"{run},{t:.2f},{x:.2f},{y:.2f},{z:.2f}\n"
            for t, x, y, z in zip(times, *measured, strict=True)
        ]
    (FOLDER / "book.csv").write_text("run,t,wx,wy,wz\n" + "".join(rows))


if __name__ == "__main__":
    shaker("shaker.csv", 12.0, seed=0)
    shaker("shaker_test.csv", 3.0, seed=1)
    glider()
    pendulum()
    predators()
    motor()
    ball()
    book()
