"""Holds an output folder against expected.py's JSON, or another folder: `compare.py EXPECTED OUT [--only churn,locale]`.

Exits 1 and shows the first difference in each table that differs. Needs pyarrow.
"""

import argparse
import csv
import gzip
import json
import math
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

Rows = list[list[Any]]

TABLES = ["churn", "locale", "top10", "addon_aggregates", "addon_okrs", "android_clients"]
CHURN = "channel geo is_funnelcake acquisition_period start_version sync_usage current_version current_week is_active n_profiles usage_hours sum_squared_usage_hours"
OKRS = "submission_date normalized_channel n_clients n_self_install_clients addons_per_profile n_new_clients n_new_self_install_clients n_custom_theme_clients"
AGGREGATES = "normalized_channel:string client_id:string foreign_install:bool count:int64 user_type:int64 profile_creation_date:int64 min_install_day:int32 has_custom_theme:int64 n_custom_theme_clients:int32 n_clients:int32"
ANDROID = "clientid:string profiledate:timestamp submissiondate:timestamp creationdate:timestamp appversion:string osversion:int32 locale:string defaultsearch:string device:string arch:string fennecActivityStreamTopsitesLoaderTimeMs:list fennecTopsitesLoaderTimeMs:list"


def read_csv(path: Path, header: str, text_columns: int) -> Rows:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8", newline="") as file:
        first, *rows = csv.reader(file)
    if first != header.split():
        sys.exit(f"{path.name}: the header is {first}")
    return [[*row[:text_columns], *map(float, row[text_columns:])] for row in rows]


def read_parquet(path: Path, columns: str) -> Rows:
    table = pq.ParquetFile(path).read()
    found = " ".join(f"{f.name}:{str(f.type).split('[')[0].split('<')[0]}" for f in table.schema)
    if found != columns:
        sys.exit(f"{path.name}: the columns are {found}")
    as_micros = [
        c.cast(pa.timestamp("us", c.type.tz)).cast(pa.int64()) if pa.types.is_timestamp(c.type) else c
        for c in table.columns
    ]
    return [list(row) for row in zip(*(c.to_pylist() for c in as_micros))]


def read_output(out: Path) -> dict[str, dict[str, Rows]]:
    found: dict[str, dict[str, Rows]] = {name: defaultdict(list) for name in TABLES}
    for path in out.glob("churn/churn-*.by_activity.csv.gz"):
        found["churn"][path.name[6:23]] = read_csv(path, CHURN, 9)
    for path in out.glob("addon_okrs/addon-okrs-*.csv"):
        found["addon_okrs"][path.name[11:28]] = read_csv(path, OKRS, 2)
    for path in out.glob("locale/*/top_addons_by_locale.json"):
        found["locale"][path.parent.name] = [
            [name, *pair] for name, top in json.loads(path.read_text()).items() for pair in top.items()
        ]
    for path in out.glob("locale/*/top10_dict.json"):
        found["top10"][path.parent.name] = [
            [name, rank, *pair] for name, top in json.loads(path.read_text()).items() for rank, pair in enumerate(top)
        ]
    for path in out.glob("addon_aggregates/v1/submission_date_s3=*/*.parquet"):
        found["addon_aggregates"][path.parent.name[-8:]] += read_parquet(path, AGGREGATES)
    for path in out.glob("android_clients/v1/channel=*/submission=*/*.parquet"):
        found["android_clients"][f"{path.parts[-3][8:]}/{path.parent.name[-8:]}"] += read_parquet(path, ANDROID)
    return found


def order(row: list[Any]) -> list[tuple[int, Any]]:
    return [(0, 0) if v is None else (1, v) for v in row]


def same(a: Any, b: Any) -> bool:
    inexact = isinstance(a, float) or isinstance(b, float)
    return math.isclose(a, b, rel_tol=1e-9) if inexact and None not in (a, b) else a == b


def first_difference(expected: dict[str, Rows], found: dict[str, Rows]) -> str | None:
    if expected.keys() != found.keys():
        return f"windows missing {sorted(expected.keys() - found.keys())[:3]}, unexpected {sorted(found.keys() - expected.keys())[:3]}"
    for window in sorted(expected):
        for want, got in zip(sorted(expected[window], key=order), sorted(found[window], key=order)):
            if not all(map(same, want, got)):
                return f"{window}: expected {want}, found {got}"
        if len(expected[window]) != len(found[window]):
            return f"{window}: expected {len(expected[window])} rows, found {len(found[window])}"
    return None


def differences(
    expected: dict[str, Any], found: dict[str, dict[str, Rows]], only: list[str] | None = None
) -> list[str]:
    return [f"{name}: {d}" for name in only or TABLES if (d := first_difference(expected[name], found[name]))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("expected", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--only", type=lambda names: names.split(","))
    args = parser.parse_args()
    expected = read_output(args.expected) if args.expected.is_dir() else json.loads(args.expected.read_text())
    problems = differences(expected, read_output(args.out), args.only)
    print("\n".join(problems) or "every table agrees")
    sys.exit(bool(problems))
