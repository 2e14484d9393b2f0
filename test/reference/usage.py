"""The usage tables as a slow, plain program that shares nothing with pingmill. It is for clean input only.

`usage.py OUT INPUT... [--source glean]` holds the files in OUT against the inputs. It prints each table's number of rows
as JSON, or exits 1 with the first difference in each table that has one.
"""

import argparse
import csv
import json
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from records import Ping, lines, parse, unwrap
from values import DAY_US, at, cell, day_number, identifier, iso, sunday

DESKTOP = "firefox-desktop"
ANDROID = {
    "org-mozilla-firefox": "release",
    "org-mozilla-firefox-beta": "beta",
    "org-mozilla-fenix": "nightly",
    "org-mozilla-fenix-nightly": "nightly",
    "org-mozilla-fennec-aurora": "nightly",
}
HEADERS = {
    "active-users": "submission_date app channel country version daily_users weekly_users monthly_users dau wau mau new_profiles",
    "retention": "week app channel country cohort_week weeks_since cohort_size retained",
    "addon-usage": "submission_date addon_id version name n_clients",
    "events": "submission_date app category name n_events n_clients",
}
EXCLUDING_FLAGS = ("isSystem", "blocklisted", "userDisabled", "appDisabled")

Rows = list[list[Any]]
Json = dict[str, Any]


@dataclass
class Sent:
    """What the usage tables need of a ping of either family."""

    day: int
    app: str
    channel: str
    country: str
    version: str | None
    created: int | None
    is_usage: bool
    has_uris: bool
    has_ticks: bool
    addons: list[Json] | None
    events: list[Json] = field(default_factory=list)


def normalised(channel: Any) -> str:
    return Ping("", "", 0, None, {"application": {"channel": channel}}).channel


def of_legacy(body: Json, day: int, country: str) -> Sent:
    scalars = at(body, "payload.processes.parent.scalars") or {}
    counts = {name.removeprefix("browser.engagement."): count for name, count in scalars.items()}
    addons = at(body, "environment.addons.activeAddons")
    return Sent(
        day,
        "Firefox",
        normalised(at(body, "application.channel")),
        country,
        version=at(body, "application.version"),
        created=at(body, "environment.profile.creationDate"),
        is_usage=True,
        has_uris=counts.get("total_uri_count_normal_and_private_mode", counts.get("total_uri_count", 0)) > 0,
        has_ticks=counts.get("active_ticks", at(body, "payload.simpleMeasurements.activeTicks") or 0) > 0,
        addons=None if addons is None else [a | {"id": key, "addonType": a.get("type")} for key, a in addons.items()],
    )


def of_glean(body: Json, day: int, country: str, app: str, kind: str) -> Sent:
    def metric(kind: str, name: str) -> Any:
        return (at(body, f"metrics.{kind}") or {}).get(name)

    info = body["client_info"]
    if app == DESKTOP:
        channel = normalised(info.get("app_channel"))
        uris, ticks = (metric("counter", f"browser.engagement.{name}") or 0 for name in ("uri_count", "active_ticks"))
    else:
        channel = ANDROID.get(app, info.get("app_channel", "unknown"))
        seconds = at(metric("timespan", "glean.baseline.duration"), "value") or 0
        uris = ticks = kind == "events" or 0 < seconds <= 100_000
    return Sent(
        day,
        app,
        channel,
        country,
        version=info.get("app_display_version"),
        created=day_number(info.get("first_run_date", "")[:10]),
        is_usage=kind == "baseline" or (kind == "events" and app != DESKTOP and app not in ANDROID),
        has_uris=uris > 0,
        has_ticks=ticks > 0,
        addons=metric("object", "addons.active_addons") if (app, kind) == (DESKTOP, "addons") else None,
        events=body.get("events", []) if kind == "events" else [],
    )


def read(inputs: list[Path], source: str) -> list[list[Sent]]:
    """The pings of each client that has not asked for deletion, earliest first."""
    clients: dict[str | None, dict[str, tuple[int | None, str, Sent]]] = defaultdict(dict)
    erased = set()
    for line in lines(inputs):
        body, document, submitted, country = unwrap(line)
        day, sent = (submitted or 0) // DAY_US, None
        app, kind = at(body, "metadata.document_namespace"), at(body, "metadata.document_type")
        if found := re.fullmatch("/submit/([^/]+)/([^/]+)/[^/]+/([^/]+)", at(parse(line), "attributeMap.uri") or ""):
            app, kind, document = found.groups()
        if app in (None, "telemetry"):
            kind, client = body.get("type"), identifier(body.get("clientId"))
            if (source, kind, at(body, "application.name")) == ("legacy", "main", "Firefox"):
                sent = of_legacy(body, day, country or "??")
        else:
            client = identifier(at(body, "client_info.client_id"))
            if client and (source == "glean" or app != DESKTOP):
                sent = of_glean(body, day, country or "??", app, kind)
        if kind == "deletion-request":
            erased.add(client)
        elif sent:
            clients[client].setdefault(document, (submitted, document, sent))
    return [[sent for *_, sent in sorted(own.values())] for client, own in clients.items() if client not in erased]


def is_new(first: Sent) -> bool:
    return first.created is not None and -6 <= first.created - first.day <= 1


def active_users(usage: list[Sent], last: int) -> Iterator[tuple[tuple[Any, ...], list[int]]]:
    newest, current = {sent.day: sent for sent in usage}, usage[0]
    active = {sent.day for sent in usage if sent.has_uris} & {sent.day for sent in usage if sent.has_ticks}
    for day in range(usage[0].day, last + 1):
        current = newest.get(day, current)
        version = "unknown" if current.version is None else current.version.split(".")[0]
        counts = [any(day - back in days for back in range(span)) for days in (newest, active) for span in (1, 7, 28)]
        key = iso(day), current.app, current.channel, current.country, version
        yield key, [*counts, day == usage[0].day and is_new(usage[0])]


def retention(usage: list[Sent], last: int) -> Iterator[tuple[tuple[Any, ...], list[int]]]:
    first, seen = usage[0], {sunday(sent.day) for sent in usage}
    cohort = sunday(first.day)
    for since, week in enumerate(range(cohort, last + 1, 7)[:13] if is_new(first) else []):
        yield (iso(week), first.app, first.channel, first.country, iso(cohort), since), [1, week in seen]


def summed(clients: list[list[Sent]], contributions: Any) -> Rows:
    users = [usage for own in clients if (usage := [sent for sent in own if sent.is_usage])]
    last = max((usage[-1].day for usage in users), default=0)
    groups = defaultdict(list)
    for usage in users:
        for key, counts in contributions(usage, last):
            if any(counts):
                groups[key].append(counts)
    return [[*key, *map(sum, zip(*counts))] for key, counts in groups.items()]


def addon_usage(clients: list[list[Sent]]) -> Rows:
    names: dict[tuple[str, str, str], Counter[str]] = defaultdict(Counter)
    for own in clients:
        for day, addons in {sent.day: sent.addons for sent in own if sent.addons is not None}.items():
            for addon in addons:
                if addon.get("addonType") == "extension" and not any(map(addon.get, EXCLUDING_FLAGS)):
                    names[iso(day), addon["id"], addon.get("version", "unknown")][addon.get("name", addon["id"])] += 1
    return [[*key, min(seen, key=lambda name: (-seen[name], name)), seen.total()] for key, seen in names.items()]


def events(clients: list[list[Sent]]) -> Rows:
    groups = defaultdict(list)
    for own in clients:
        keys = ((iso(sent.day), sent.app, event["category"], event["name"]) for sent in own for event in sent.events)
        for key, count in Counter(keys).items():
            groups[key].append(count)
    return [[*key, sum(counts), len(counts)] for key, counts in groups.items()]


def rows_in(out: Path, table: str) -> Rows:
    found = []
    for path in out.glob(f"{table.replace('-', '_')}/{table}-*.csv"):
        with path.open(encoding="utf-8", newline="") as file:
            header, *rows = csv.reader(file)
        if header != HEADERS[table].split():
            sys.exit(f"{path.name}: the header is {header}")
        found += rows
    return sorted(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("inputs", nargs="+", type=Path)
    parser.add_argument("--source", choices=["legacy", "glean"], default="legacy")
    args = parser.parse_args()
    clients = read(args.inputs, args.source)
    tables = {
        "active-users": summed(clients, active_users),
        "retention": summed(clients, retention),
        "addon-usage": addon_usage(clients),
        "events": events(clients),
    }
    problems = []
    for table, rows in tables.items():
        expected = sorted([cell(str(value)) for value in row] for row in rows)
        pairs = zip([*expected, None], [*rows_in(args.out, table), None])
        problems += [f"{table}: expected {want}, found {got}" for want, got in pairs if want != got][:1]
    if problems:
        sys.exit("\n".join(problems))
    json.dump({table: len(rows) for table, rows in tables.items()}, sys.stdout)


if __name__ == "__main__":
    main()
