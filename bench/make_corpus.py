"""Writes a benchmark corpus from real data: OUT/pings/YYYYMMDD.ndjson in submission order, and OUT/amo.json.

`--size full` carries the payloads of real pings (about 200 KB each); `slim` carries little more than the tables read.
Standard library only.
"""

import argparse
import json
import re
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from population import DAY_US, Population, moment


def dumps(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def real_bulk(data: Path) -> list[tuple[str, str]]:
    """From each real ping: the members of its histograms, and the other members of its payload, as JSON text."""
    pings = [json.loads(line) for line in (data / "derived/main_pings_with_meta.ndjson").open()]
    pings += [
        json.loads((data / f"mozilla-pipeline-schemas/main.4.{name}.pass.json").read_text())
        for name in ("sample", "gc_sample")
    ]
    return [
        (
            dumps({k: v for k, v in p["payload"]["histograms"].items() if not k.startswith("WEAVE_")})[1:-1],
            dumps({k: v for k, v in p["payload"].items() if k not in ("histograms", "info")})[1:-1],
        )
        for p in pings
    ]


def spool_line(submitted: int, ping: dict[str, Any], country: str) -> str:
    meta = {
        "Timestamp": submitted * 1000,
        "submissionDate": f"{moment(submitted):%Y%m%d}",
        "documentId": ping["id"],
        "geoCountry": country,
    }
    return f"{submitted} {dumps({**ping, 'meta': meta})}\n"


def with_bulk(line: str, histograms: str, rest: str) -> str:
    return re.sub(
        r'"payload":\{"histograms":\{(\}?)',
        lambda m: f'"payload":{{{rest},"histograms":{{{histograms}{m[1] or ","}',
        line,
        count=1,
    )


def write(data: Path, out: Path, clients: int, days: int, seed: int, size: str) -> int:
    """Clients are made one by one into a spool file for each day, so memory holds one day at most."""
    population, bulk = Population(data, seed, days), real_bulk(data) if size == "full" else []
    (out / "pings").mkdir(parents=True, exist_ok=True)
    (out / "amo.json").write_text(dumps(population.amo()), encoding="utf-8")
    spools: dict[int, IO[str]] = {}
    written = 0
    with ExitStack() as opened:
        for _ in range(clients):
            client = population.client()
            for submitted, ping in population.history(client):
                if (day := submitted // DAY_US) not in spools:
                    spools[day] = opened.enter_context(tempfile.TemporaryFile("w+", encoding="utf-8", dir=out))
                spools[day].write(spool_line(submitted, ping, client.country))
        for day, spool in sorted(spools.items()):
            spool.seek(0)
            with spool, (out / f"pings/{moment(day * DAY_US):%Y%m%d}.ndjson").open("w", encoding="utf-8") as file:
                for _, line in sorted((entry.split(" ", 1) for entry in spool), key=lambda entry: int(entry[0])):
                    is_bulky = bulk and line.startswith('{"type":"main"')
                    file.write(with_bulk(line, *population.random.choice(bulk)) if is_bulky else line)
                    written += 1
    return written


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real data")
    parser.add_argument("out", type=Path)
    parser.add_argument("--clients", type=int, default=2000)
    parser.add_argument("--days", type=int, default=35)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--size", choices=["slim", "full"], default="slim")
    print(write(**vars(parser.parse_args())))
