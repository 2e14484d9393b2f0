"""The tables' rules as a slow, plain program that shares nothing with pingmill. Standard library only.

`expected.py INPUT... [--amo F] [--releases D] [--min-installs N]` prints every table and the counts as JSON.
"""

import argparse
import json
import math
import re
import sys
from collections import Counter, defaultdict
from datetime import date
from pathlib import Path
from typing import Any

from records import Ping, read
from values import (
    DAY_US,
    EPOCH,
    at,
    cell,
    compact,
    day_number,
    flag,
    has_overflowed,
    integer,
    iso,
    micros,
    sunday,
    week_name,
)

COUNTRIES = set("US DE FR RU BR IN PL ID GB CN IT JP CA ES UA MX AU VN EG AR PH NL IR CZ HU TR RO GR AT CH".split())
DEFAULT_THEMES = {None, "{972ce4c6-7e08-4474-a285-3208198ce6fd}", "default-theme@mozilla.org"}
BUCKETS = "0 10 15 23 35 53 81 124 189 289 441 674 1030 1573 2403 3671 5608 8568 13090 20000".split()
UNKNOWN_COHORT = ("unknown", "unknown", "no", "2000-01-01", *["unknown"] * 5)

Rows = list[list[Any]]


def versions_in_force(folder: Path) -> dict[int, str]:
    released = defaultdict(list)
    for kind in ("major", "stability"):
        for version, day in json.loads((folder / f"firefox_history_{kind}_releases.json").read_text()).items():
            if day >= "2014-01-01":
                released[(date.fromisoformat(day) - EPOCH.date()).days].append(version)
    table, current = {}, "0"
    for day in range(min(released), max(released) + 1):
        current = table[day] = max([current, *released.get(day, [])], key=lambda v: [int(n) for n in v.split(".")])
    return table


def start_version(versions: dict[int, str] | None, channel: str, created: int) -> str:
    if versions is None:
        return "unknown"
    if created not in versions:
        return "older" if iso(created) < "2015-01-01" else "newer"
    if channel == "release":
        return versions[created]
    return f"{int(versions[created].split('.')[0]) + {'beta': 1, 'aurora': 2, 'nightly': 3}.get(channel, 0)}.0"


def sync_usage(ping: Ping) -> str:
    devices = sum(max(ping.buckets(f"WEAVE_DEVICE_COUNT_{kind}"), default=0) for kind in ("DESKTOP", "MOBILE"))
    enabled = flag(at(ping.body, "environment.services.syncEnabled"))
    configured = ping.buckets("WEAVE_CONFIGURED") if enabled is None else {int(enabled)}
    if devices > 1:
        return "multiple"
    return "single" if devices == 1 or 1 in configured else "no" if 0 in configured else "unknown"


def cohort(ping: Ping, week: int, versions: dict[int, str] | None) -> tuple[str, ...]:
    created = ping.created
    if created is None or not 10957 < created <= week + 6 + 12:
        return UNKNOWN_COHORT
    distribution = ping.text("environment.partner.distributionId") or ""
    funnelcake = re.match("mozilla[0-9]", distribution)
    active = day_number((ping.text("payload.info.subsessionStartDate") or "")[:10]) or ping.day
    version = ping.text("application.version")
    return (
        f"{ping.channel}-cck-{distribution}" if funnelcake else ping.channel,
        ping.country if ping.country in COUNTRIES else "ROW",
        "yes" if funnelcake else "no",
        iso(sunday(created)),
        start_version(versions, ping.channel, created),
        sync_usage(ping),
        "unknown" if version is None else cell(version),
        str((active - created) // 7 if active >= created else -1),
        "yes" if active >= week else "no",
    )


def churn(pings: list[Ping], versions: dict[int, str] | None) -> dict[str, Rows]:
    by_client_week = defaultdict(list)
    for ping in pings:
        started = ping.text("payload.info.subsessionStartDate") or ""
        for week in range(sunday(ping.day) - 14, ping.day + 1, 7):
            if ping.day <= week + 16 and iso(week) <= started < iso(week + 7):
                by_client_week[week, ping.client].append(ping)
    seconds = defaultdict(list)
    for (week, _), group in by_client_week.items():
        key = cohort(max(group, key=lambda p: (p.submitted, p.document)), week, versions)
        lengths = (integer(at(p.body, "payload.info.subsessionLength")) or 0 for p in group)
        seconds[week, key].append(0 if key == UNKNOWN_COHORT else sum(min(max(n, 0), 172_800) for n in lengths))
    files = defaultdict(list)
    for (week, key), each in seconds.items():
        files[week_name(week)].append([*key, len(each), sum(each) / 3600, sum(s * s for s in each) / 3600**2])
    return files


def freshness(ping: Ping) -> tuple[str, float, int, str]:
    counter = integer(at(ping.body, "payload.info.profileSubsessionCounter"))
    started = ping.text("payload.info.subsessionStartDate") or ""
    return started, -math.inf if counter is None else counter, ping.submitted, ping.document


def all_false(addon: dict[str, Any], *flags: str) -> bool:
    return all(flag(addon.get(name)) is False for name in flags)


def locale_counts(pings: list[Ping], week: int, allowed: set[str] | None) -> dict[str, Counter[str]]:
    """`pings` come stalest first, so the last one kept for a client is its profile."""
    profiles = {p.client: p for p in pings if week - 25 * 7 <= p.day < week + 7}
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for ping in profiles.values():
        locale = ping.text("environment.settings.locale")
        if ping.channel != "release" or not locale or locale == "null":
            continue
        for key, addon in ping.addons.items():
            signed = addon.get("type") == "extension" and integer(addon.get("signedState")) == 2
            enabled = all_false(addon, "blocklisted", "userDisabled", "appDisabled", "isSystem")
            if signed and enabled and (allowed is None or key in allowed):
                counts[locale][key] += 1
    return counts


def locales(pings: list[Ping], allowed: set[str] | None, floor: int) -> tuple[dict[str, Rows], dict[str, Rows]]:
    relative, top10 = {}, {}
    ordered = sorted(pings, key=freshness)
    for week in {sunday(p.day) for p in pings}:
        counts = locale_counts(ordered, week, allowed)
        sums = sorted(c.total() for c in counts.values())
        threshold = max(floor, sums[math.ceil(len(sums) / 4) - 1]) if sums else floor
        kept = {
            name: sorted(c.items(), key=lambda item: (-item[1], item[0]))
            for name, c in counts.items()
            if c.total() >= threshold
        }
        relative[week_name(week)] = [[name, key, n / top[0][1]] for name, top in kept.items() for key, n in top]
        top10[week_name(week)] = [
            [name, rank, key, n / counts[name].total()]
            for name, top in kept.items()
            for rank, (key, n) in enumerate(top[:10])
        ]
    return relative, top10


def addon_tables(pings: list[Ping]) -> tuple[dict[str, Rows], dict[str, Rows]]:
    by_client_day = defaultdict(list)
    for ping in pings:
        by_client_day[ping.day, ping.client].append(ping)
    totals: dict[tuple[int, str], Counter[str]] = defaultdict(Counter)
    rows = []
    for (day, client), group in by_client_day.items():
        created = min((p.created for p in group if p.created is not None), default=None)
        days = (integer(addon.get("installDay"), 32) for p in group for addon in p.addons.values())
        first_install = min((d for d in days if d not in (None, 0)), default=None)
        for channel in {p.channel for p in group}:
            own = [p for p in group if p.channel == channel]
            theme = sum({-1 if p.text("environment.addons.theme.id") in DEFAULT_THEMES else 1 for p in own})
            kinds = defaultdict(set)
            for key, addon in (entry for p in own for entry in p.addons.items()):
                if all_false(addon, "isSystem", "userDisabled", "appDisabled"):
                    kinds[flag(addon.get("foreignInstall")) is True].add(key)
            user_type = (True in kinds) - (False in kinds)
            rows += [
                (day, [channel, client, kind, len(ids), user_type, created, first_install, theme])
                for kind, ids in kinds.items()
            ]
            new, installs = created is not None and 0 <= day - created < 14, False in kinds
            addons = sum(map(len, kinds.values()))
            totals[day, channel].update(
                clients=1, installs=+installs, addons=addons, new=+new, both=+(new and installs), themed=+(theme >= 0)
            )
    aggregates, okrs = defaultdict(list), defaultdict(list)
    for day, row in rows:
        aggregates[compact(day)].append([*row, totals[day, row[0]]["themed"], totals[day, row[0]]["clients"]])
    for (day, channel), t in totals.items():
        okrs[week_name(sunday(day))].append(
            [
                iso(day),
                channel,
                t["clients"],
                t["installs"],
                t["addons"] / t["clients"],
                t["new"],
                t["both"],
                t["themed"],
            ]
        )
    return aggregates, okrs


def histogram(payload: Any, name: str) -> list[int] | None:
    children = at(payload, "childPayloads")
    processes = [payload, at(payload, "processes.content"), at(payload, "processes.gpu")]
    found = [at(p, f"histograms.{name}") for p in processes + (children if isinstance(children, list) else [])]
    found = [h for h in found if isinstance(h, dict)]
    if any(has_overflowed(h.get("values")) for h in found):
        return None
    counts = [sum(integer(at(h, f"values.{key}")) or 0 for h in found) for key in BUCKETS]
    return counts if found and all(integer(n, 32) is not None for n in counts) else None


def android(pings: list[Ping]) -> dict[str, Rows]:
    files = defaultdict(list)
    for ping in pings:
        channel, build = ping.text("application.channel"), ping.text("application.buildId") or ""
        if channel not in ("nightly", "aurora", "beta", "release") or not "20100101000000" <= build <= "99999999999999":
            continue
        maker, model = ping.text("environment.system.device.manufacturer"), ping.text("environment.system.device.model")
        search, created = ping.text("environment.settings.defaultSearchEngine"), ping.created
        files[f"{channel}/{compact(ping.day)}"].append(
            [
                ping.client,
                created * DAY_US if created is not None and -719_162 <= created <= 2_932_896 else None,
                ping.day * DAY_US,
                micros(ping.body.get("creationDate")),
                ping.text("application.version"),
                integer(at(ping.body, "environment.system.os.version"), 32),
                ping.text("environment.settings.locale"),
                search and search[:32],
                maker if maker is None or model is None else f"{maker[:12]}-{model[:19]}",
                "x86" if "x86" in (ping.text("application.xpcomAbi") or "") else "arm",
                histogram(ping.body.get("payload"), "FENNEC_ACTIVITY_STREAM_TOPSITES_LOADER_TIME_MS"),
                histogram(ping.body.get("payload"), "FENNEC_TOPSITES_LOADER_TIME_MS"),
            ]
        )
    return files


def allowed_addons(dump: Path) -> set[str]:
    entries = json.loads(dump.read_text()).values()
    return {e["guid"] for e in entries if any(f.get("is_webextension") for f in at(e, "current_version.files") or [])}


def tables(
    inputs: list[Path], amo: Path | None = None, releases: Path | None = None, min_installs: int = 2000
) -> dict[str, Any]:
    counts, main, fennec = read(inputs)
    relative, top10 = locales(main, allowed_addons(amo) if amo else None, min_installs)
    aggregates, okrs = addon_tables(main)
    return {
        "counts": dict(counts),
        "churn": churn(main, versions_in_force(releases) if releases else None),
        "locale": relative,
        "top10": top10,
        "addon_aggregates": aggregates,
        "addon_okrs": okrs,
        "android_clients": android(fennec),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", nargs="+", type=Path)
    parser.add_argument("--amo", type=Path)
    parser.add_argument("--releases", type=Path)
    parser.add_argument("--min-installs", type=int, default=2000)
    json.dump(tables(**vars(parser.parse_args())), sys.stdout)
