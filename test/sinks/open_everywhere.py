"""Opens every table under a folder with each reader's default options, down to Python's own values.

Prints, as JSON, each reader's number of rows or its error for each file, and for each folder of partitions.
"""

import json
import sys
from pathlib import Path

import duckdb
import pandas
import polars
import pyarrow.csv
import pyarrow.parquet

CSV = {
    "pyarrow": lambda path: pyarrow.csv.read_csv(path).to_pylist(),
    "pandas": lambda path: pandas.read_csv(path).to_dict("records"),
    "polars": lambda path: polars.read_csv(path).rows(),
    "duckdb": lambda path: duckdb.read_csv(str(path)).fetchall(),
}
PARQUET = {
    "pyarrow": lambda path: pyarrow.parquet.read_table(path).to_pylist(),
    "pandas": lambda path: pandas.read_parquet(path).to_dict("records"),
    "polars": lambda path: polars.read_parquet(path).rows(),
    "duckdb": lambda path: duckdb.read_parquet(f"{path}/**/*.parquet" if path.is_dir() else str(path)).fetchall(),
}


def rows_or_error(read, path):
    try:
        return len(read(path))
    except Exception as error:
        return repr(error)[:200]


root = Path(sys.argv[1])
tables = {path: CSV for path in root.rglob("*.csv*")}
for path in root.rglob("*.parquet"):
    tables[path] = tables[next(folder for folder in path.parents if "=" not in folder.name)] = PARQUET
outcomes = {
    str(path.relative_to(root)): {name: rows_or_error(read, path) for name, read in readers.items()}
    for path, readers in tables.items()
}
print(json.dumps(outcomes))
