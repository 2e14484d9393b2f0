"""From lines in the moztelemetry, decoded, edge and bare forms to accepted pings and the five counts."""

import base64
import gzip
import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from values import DAY_US, EPOCH, at, has_overflowed, identifier, integer, micros, text

PLACEHOLDER = "c0ffeec0-ffee-c0ff-eec0-ffeec0ffeec0"


@dataclass
class Ping:
    client: str
    document: str
    submitted: int
    country: str | None
    body: dict[str, Any]

    @property
    def day(self) -> int:
        return self.submitted // DAY_US

    @property
    def channel(self) -> str:
        raw = self.text("application.channel") or ""
        if raw in ("release", "aurora", "nightly", "esr"):
            return raw
        return "beta" if raw.startswith("beta") else "nightly" if raw.startswith("nightly-cck-") else "Other"

    @property
    def created(self) -> int | None:
        return integer(at(self.body, "environment.profile.creationDate"))

    @property
    def addons(self) -> dict[str, dict[str, Any]]:
        found = at(self.body, "environment.addons.activeAddons")
        entries = found.items() if isinstance(found, dict) else []
        return {text(key) or "": addon for key, addon in entries if isinstance(addon, dict)}

    def text(self, path: str) -> str | None:
        return text(at(self.body, path))

    def buckets(self, name: str) -> set[int]:
        values = at(self.body, f"payload.histograms.{name}.values")
        entries = values.items() if isinstance(values, dict) and not has_overflowed(values) else []
        return {int(key) for key, count in entries if integer(key) is not None and (integer(count) or 0) > 0}


def lines(inputs: list[Path]) -> Iterator[bytes]:
    for given in inputs:
        for path in sorted(p for p in given.rglob("*") if p.is_file()) if given.is_dir() else [given]:
            with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
                yield from (line for line in file if line.strip())


def parse(raw: bytes) -> Any:
    return json.loads(raw.decode("utf-8-sig", "replace"))


def unwrap(line: bytes) -> tuple[dict[str, Any], Any, int | None, Any]:
    """The ping in a record, with its document id, submission time and country."""
    body = parse(line)
    if not isinstance(body, dict):
        raise ValueError("not an object")
    if "attributeMap" in body and isinstance(body.get("payload"), str):
        attributes, raw = body["attributeMap"] or {}, base64.b64decode(body["payload"])
        body = parse(gzip.decompress(raw) if raw[:2] == b"\x1f\x8b" else raw)
        if not isinstance(body, dict):
            raise ValueError("not an object")
        parts = attributes.get("uri", "").split("/")
        document = parts[3] if len(parts) == 9 else None
        submitted, country = micros(attributes.get("submission_timestamp")), attributes.get("geo_country")
    elif isinstance(meta := body.get("meta"), dict):
        document, country, nanos = meta.get("documentId"), meta.get("geoCountry"), meta.get("Timestamp")
        day = re.sub(r"(\d{4})(\d\d)(\d\d)", r"\1-\2-\3T00:00", str(meta.get("submissionDate")))
        submitted = int(nanos) // 1000 if type(nanos) in (int, float) else micros(day)
    else:
        document, country = body.get("document_id"), at(body, "metadata.geo.country")
        submitted = micros(body.get("submission_timestamp"))
    if submitted is None:
        submitted = micros(body.get("creationDate"))
    return body, document or body.get("id"), submitted, country


def slim(body: dict[str, Any]) -> dict[str, Any]:
    """A main ping without its bulk, so that a large corpus fits in memory."""
    histograms = at(body, "payload.histograms")
    sync = {k: v for k, v in histograms.items() if k.startswith("WEAVE_")} if isinstance(histograms, dict) else {}
    return {**body, "payload": {"info": at(body, "payload.info"), "histograms": sync}}


def read(inputs: list[Path]) -> tuple[Counter[str], list[Ping], list[Ping]]:
    counts = Counter(read=0, accepted=0, duplicates=0, ignored=0, rejected=0)
    seen: dict[tuple[str, str], int] = {}
    erased: set[str] = set()
    main: list[Ping] = []
    fennec: list[Ping] = []
    tomorrow = (datetime.now(UTC) - EPOCH) // timedelta(microseconds=1) + DAY_US
    for line in lines(inputs):
        counts["read"] += 1
        try:
            body, document, submitted, country = unwrap(line)
        except (ValueError, OSError, EOFError, RecursionError):
            counts["rejected"] += 1
            continue
        kind = ((text(body.get("type")) or "").replace("_", "-"), text(at(body, "application.name")))
        client = identifier(body.get("clientId")) or identifier(at(body, "meta.clientId"))
        document = identifier(document)
        if kind not in (("main", "Firefox"), ("saved-session", "Fennec")) and kind[0] != "deletion-request":
            counts["ignored"] += 1
        elif not client or client == PLACEHOLDER or not document or submitted is None:
            counts["rejected"] += 1
        elif submitted > tomorrow and kind[0] != "deletion-request":
            counts["rejected"] += 1
        elif client in erased:
            counts["ignored"] += 1
        elif abs(seen.get((client, document), -math.inf) - submitted) <= 28 * DAY_US:
            counts["duplicates"] += 1
        else:
            counts["accepted"] += 1
            seen[client, document] = submitted
            if kind[0] == "deletion-request":
                erased.add(client)
            elif kind[0] == "main":
                main.append(Ping(client, document, submitted, text(country), slim(body)))
            else:
                fennec.append(Ping(client, document, submitted, text(country), body))
    return counts, [p for p in main if p.client not in erased], [p for p in fennec if p.client not in erased]
