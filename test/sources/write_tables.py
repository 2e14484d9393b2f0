"""Writes the rows in a file of JSON lines as Parquet and Avro files, in each of the ways that the tests read."""

import json
import sys
from datetime import datetime
from pathlib import Path

import fastavro
import pyarrow as pa
import pyarrow.parquet as pq

source, folder = map(Path, sys.argv[1:])
rows = [json.loads(line) for line in source.read_text().splitlines()]
for row in rows:
    row["submission_timestamp"] = datetime.fromisoformat(row["submission_timestamp"].replace(" UTC", "+00:00"))
table = pa.Table.from_pylist(rows)


def with_maps(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_struct(kind):
        return pa.struct([(field.name, with_maps(field.type)) for field in kind])
    if pa.types.is_list(kind) and [field.name for field in kind.value_type] == ["key", "value"]:
        return pa.map_(pa.string(), kind.value_type[1].type)
    return kind


def avro_type(kind: pa.DataType, name: str) -> object:
    if pa.types.is_struct(kind):
        fields = [{"name": f.name, "type": ["null", avro_type(f.type, f"{name}_{f.name}")]} for f in kind]
        return {"type": "record", "name": name, "fields": fields}
    if pa.types.is_list(kind):
        return {"type": "array", "items": avro_type(kind.value_type, name)}
    if pa.types.is_timestamp(kind):
        return {"type": "long", "logicalType": "timestamp-micros"}
    return {"int64": "long", "bool": "boolean", "string": "string"}[str(kind)]


small = {"row_group_size": 400, "data_page_size": 512, "write_batch_size": 50}
for codec in ("none", "snappy", "gzip", "brotli", "zstd", "lz4"):
    pq.write_table(table, folder / f"{codec}.parquet", compression=codec, **small)
pq.write_table(table, folder / "v2.parquet", data_page_version="2.0", use_dictionary=False, **small)
pq.write_table(table, folder / "int96.parquet", use_deprecated_int96_timestamps=True)
pq.write_table(table, folder / "checked.parquet", compression="none", write_page_checksum=True)
maps = pa.schema([(field.name, with_maps(field.type)) for field in table.schema])
pq.write_table(pa.Table.from_pylist(rows, maps), folder / "maps.parquet", **small)
wrappers = {"payload": [line.encode() for line in source.read_text().splitlines()]}
pq.write_table(pa.table(wrappers), folder / "wrappers.parquet")

schema = avro_type(pa.struct(table.schema), "Root")
for codec in ("null", "deflate", "snappy", "zstandard", "bzip2"):
    with (folder / f"{codec}.avro").open("wb") as file:
        fastavro.writer(file, schema, rows, codec=codec)
