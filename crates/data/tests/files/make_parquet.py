"""Saves the files of parquet.rs.

It needs pandas, pyarrow, polars and duckdb. Run it in this folder.
"""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

T = [0, 0.5, 1, 1.5]
X = [1.5, 1.25, 0.5, -1]
NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)
SPANS = [timedelta(seconds=t) for t in T]
INSTANTS = [NOON + span for span in SPANS]
DECIMALS = [Decimal(x) for x in X]
COLUMNS = {
    "instant": pa.array(INSTANTS, pa.timestamp("ns", "Europe/Paris")),
    "span": pa.array(SPANS, pa.duration("ms")),
    "clock": pa.array([time(0, 0, int(t), int(t % 1 * 1e6)) for t in T], pa.time64("us")),
    "day": pa.array([date(2024, 3, day) for day in [1, 2, 3, 4]]),
    "x (mm)": pa.array(X, pa.float32()),
    "decimal": pa.array(DECIMALS, pa.decimal128(20, 2)),
    "short": pa.array(DECIMALS, pa.decimal128(5, 2)),
    "count": pa.array([0, 1, 2**31, 2**32 - 1], pa.uint32()),
    "gaps": pa.array([1.5, None, float("nan"), -1]),
    "run": pa.array(["a", "a", "b", "b"]).dictionary_encode(),
    "probe": pa.array([{"x": x, "lag": span} for x, span in zip(X, SPANS, strict=True)]),
    "list": pa.array([[1, 2], [], [3], None]),
}
TYPES = pa.table(COLUMNS)
pq.write_table(TYPES, "types.parquet", write_statistics=False, store_decimal_as_integer=True)

SMALL = pa.table({"t": COLUMNS["instant"], "x": X})
pq.write_table(SMALL, "spark.parquet", compression="gzip", use_deprecated_int96_timestamps=True)
pq.write_table(SMALL, "brotli.parquet", compression="brotli")
pq.write_table(
    SMALL,
    "pages.parquet",
    compression="lz4",
    row_group_size=3,
    data_page_version="2.0",
    write_page_checksum=True,
    use_dictionary=False,
    column_encoding={"t": "DELTA_BINARY_PACKED", "x": "BYTE_STREAM_SPLIT"},
)
pd.DataFrame({"x": X}, index=pd.to_timedelta(T, unit="s")).to_parquet("indexed.parquet")
pl.DataFrame({"t": SPANS, "x": X}).write_parquet("polars.parquet")
duckdb.from_arrow(SMALL).write_parquet("duckdb.parquet")
