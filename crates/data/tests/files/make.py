"""Saves the table of forms.rs with the usual writer of each format.

It needs NumPy, SciPy, pandas, pyarrow, openpyxl, odfpy, xlwt, h5py and hdf5storage.
Run it in this folder.
"""

import zipfile
from datetime import datetime, timedelta

import h5py
import hdf5storage
import numpy as np
import openpyxl
import pandas as pd
import xlwt
from openpyxl.chart import LineChart, Reference
from scipy.io import savemat

TABLE = pd.DataFrame(
    {"t": [0, 0.5, 1, 1.5], "x": [1.5, 1.25, 0.5, -1], "v": [-0.25, -1234.5, 0.125, 2]}
)
ROWS = TABLE.values.tolist()
ARRAYS = {name: TABLE[name].to_numpy() for name in TABLE}

savemat("plain.mat", ARRAYS | {"x": ARRAYS["x"].astype("f4")})
savemat("packed.mat", ARRAYS, do_compression=True, oned_as="column")
savemat("struct.mat", {"title": "a run", "log": ARRAYS | {"gain": np.int16(3)}})
log = {"title": "a run", "log": ARRAYS | {"gain": np.int16(3), "none": np.zeros((0, 4))}}
hdf5storage.savemat("struct73.mat", log, store_python_metadata=False, truncate_existing=True)
with h5py.File("table.h5", "w") as file:
    file["title"] = "a run"
    file["rig/t"] = ARRAYS["t"].astype(">f4")
    file.create_dataset("rig/probe/x", data=ARRAYS["x"], compression="gzip", shuffle=True)
    file["rig/probe/v"] = ARRAYS["v"]
with h5py.File("records.h5", "w", libver="latest") as file:
    file["log"] = TABLE.assign(count=np.int16(7)).astype({"x": "f4"}).to_records(index=False)
np.savez("table.npz", **ARRAYS)
TABLE.to_parquet("table.parquet")
TABLE.to_csv("table.csv.gz", index=False)
TABLE.to_excel("table.xlsx", index=False, startrow=2, startcol=1)
TABLE.to_excel("table.ods", index=False)

old = xlwt.Workbook()
sheet = old.add_sheet("Run")
for n, row in enumerate([list(TABLE), *ROWS]):
    for j, value in enumerate(row):
        sheet.write(n, j, value)
old.save("table.xls")

with zipfile.ZipFile("phyphox.zip", "w", zipfile.ZIP_DEFLATED) as archive:
    archive.writestr("meta/device.csv", '"property","value"\n"version","1.1"\n')
    archive.writestr("Raw Data.csv", TABLE.to_csv(index=False, float_format="%.9E"))

NOON = datetime(2024, 3, 1, 12)
SHEETS = {
    "fast": [[NOON + timedelta(seconds=t / 200), x, v] for t, x, v in ROWS],
    "1": [[timedelta(seconds=t - 1), x, v] for t, x, v in ROWS],
    "formulas": [[t, x, f"={v}*1"] for t, x, v in ROWS],
}
book = openpyxl.Workbook()
book.active.title = "labels"
for row in [["run", *TABLE], *([label, *row] for label in ["#1", "Run 2"] for row in ROWS)]:
    book.active.append(row)
for name, rows in SHEETS.items():
    sheet = book.create_sheet(name)
    for row in [list(TABLE), *rows]:
        sheet.append(row)
chart = LineChart()
chart.add_data(Reference(book.active, min_col=3, min_row=2, max_row=5))
book.create_chartsheet().add_chart(chart)
book.save("awkward.xlsx")
