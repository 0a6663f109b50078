"""Saves the files of misreads.rs. Each holds x = cos(t/4) and v = -sin(t/4), at t = 0, 1, 2, ..

It needs NumPy, SciPy, pandas, pyarrow and openpyxl. Run it in this folder.
"""

import h5py
import hdf5storage
import numpy as np
import openpyxl
import pandas as pd
from scipy.io import savemat

T = np.arange(24.0)
STATES = np.c_[np.cos(T / 4), -np.sin(T / 4)]
FRAME = pd.DataFrame({"t": T, "x": STATES[:, 0], "v": STATES[:, 1]})
DATES = np.datetime64("2024-03-01T12:00:00.000") + T.astype("timedelta64[s]")
PAGES = np.stack([STATES, -STATES, STATES], axis=-1)


def mat(name, variables):
    savemat(name, variables, do_compression=True)


mat("pages.mat", {"t": T, "Y": PAGES})
mat("video.mat", {"t": T, "x": FRAME.x.values, "video": np.zeros((100, 100, 300), "u1")})
runs = np.empty(2, [(name, "O") for name in FRAME])
for n, rows in enumerate([24, 20]):
    runs[n] = tuple(FRAME[name].values[:rows] for name in FRAME)
mat("runs.mat", {"runs": runs})
hdf5storage.savemat(
    "runs73.mat", {"runs": runs}, store_python_metadata=False, truncate_existing=True
)
with h5py.File("runs.h5", "w") as file:
    for n, run in enumerate(runs):
        for name in FRAME:
            file[f"run{n}/{name}"] = run[name]

np.save("across.npy", STATES.T.copy())
np.save("time_first.npy", PAGES.transpose(0, 2, 1).copy())
np.save(
    "records.npy",
    np.rec.fromarrays([T, ["a"] * 24, FRAME.x], dtype=[("t", ">i2"), ("tag", "U3"), ("x", "<f8")]),
)
np.savez_compressed("dates.npz", t=DATES, x=FRAME.x.values.astype("f2"))

FRAME[["x"]].set_axis(pd.RangeIndex(0, 24, name="time (s)")).to_parquet("range.parquet")
FRAME.assign(t=DATES.astype(str), x=FRAME.x.astype("f2")).to_parquet("texts.parquet")
pd.concat([FRAME.assign(trajectory=2**60 + n) for n in range(3)]).to_parquet(
    "ids.parquet", index=False
)

book = openpyxl.Workbook()
old = book.create_sheet("old")
old.sheet_state = "hidden"
for sheet, rows in [(book.active, FRAME.values.tolist()), (old, [[t, 9, 9] for t in range(30)])]:
    for row in [list(FRAME), *rows]:
        sheet.append(row)
book.save("hidden.xlsx")
