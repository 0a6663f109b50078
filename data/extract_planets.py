"""Prints planets.csv. Needs `pip install jplephem skyfield-data`."""

from pathlib import Path

from jplephem.spk import SPK
from skyfield_data import get_skyfield_data_path

KM_PER_AU = 149_597_870.7
# Noon on 1 January 2020, as a Julian date.
FIRST_DAY = 2_458_850.0
BARYCENTRE, SUN = 0, 10
BODIES = {"Mercury": 1, "Venus": 2, "Earth": 3}


def main() -> None:
    kernel = SPK.open(str(Path(get_skyfield_data_path()) / "de421.bsp"))
    print("body,t,x,y,z,vx,vy,vz")
    for name, code in BODIES.items():
        for day in range(0, 1461, 2):
            planet = kernel[BARYCENTRE, code].compute_and_differentiate(FIRST_DAY + day)
            sun = kernel[BARYCENTRE, SUN].compute_and_differentiate(FIRST_DAY + day)
            state = [*(planet[0] - sun[0]), *(planet[1] - sun[1])]
            print(name, day, *(f"{value / KM_PER_AU:.10g}" for value in state), sep=",")


if __name__ == "__main__":
    main()
