"""The answers to docs/questions.md, counted from the pings. It reads no output of pingmill, not even the manifest.

`questions.py PINGS` prints each answer's rows as JSON, unrounded, and the tutorial's table. It is for clean input only.
"""

import json
import sys
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import records
import usage
from expected import churn
from usage import ANDROID, EXCLUDING_FLAGS, Sent, is_new
from values import DAY_US, at, iso, sunday, week_name

Rows = list[list[Any]]

INPUTS = [Path(sys.argv[1])]
CLIENTS = [own for own in usage.read(INPUTS, "legacy") if own]
DESKTOP = [own for own in CLIENTS if own[0].app == "Firefox"]
_, MAIN_PINGS, _ = records.read(INPUTS)
CHURN = churn(MAIN_PINGS, None)
FIRST_DAY, LAST_DAY = min(own[0].day for own in CLIENTS), max(own[-1].day for own in CLIENTS)


def whole_weeks(days_before: int = 0, days_after: int = 0) -> list[int]:
    """The input's last day is not known to be over."""
    return [day for day in range(FIRST_DAY + days_before, LAST_DAY - 6 - days_after) if day == sunday(day)]


USER_WEEKS = whole_weeks(days_before=27)
LAST_WEEK = whole_weeks()[-1]
MONTH = set(range(LAST_WEEK + 7 - 28, LAST_WEEK + 7))


def top(rows: Rows, column: int) -> Rows:
    return sorted(rows, key=lambda row: (-row[column], row))[:3]


def active_days(own: list[Sent]) -> set[int]:
    return {sent.day for sent in own if sent.has_uris} & {sent.day for sent in own if sent.has_ticks}


def newest(own: list[Sent], day: int) -> Sent:
    return [sent for sent in own if sent.is_usage and sent.day <= day][-1]


def active_in(week: int) -> list[Sent]:
    """One for each day that a desktop client was active on."""
    return [newest(own, day) for own in DESKTOP for day in active_days(own) if sunday(day) == week]


def monthly_users() -> Rows:
    active = Counter(own[0].app for own in CLIENTS if active_days(own) & MONTH)
    seen = Counter(own[0].app for own in CLIENTS if any(sent.is_usage and sent.day in MONTH for sent in own))
    return top([[iso(max(MONTH)), app, active[app], count] for app, count in seen.items()], 2)


def daily_use() -> Rows:
    return [[iso(week), len(active_in(week)) / 7] for week in USER_WEEKS]


def countries() -> Rows:
    users = Counter(newest(own, max(MONTH)).country for own in DESKTOP if active_days(own) & MONTH)
    return top([[country, count, 100 * count / users.total()] for country, count in users.items()], 1)


def uptake() -> Rows:
    rows = []
    for week in USER_WEEKS:
        versions = [float(sent.version or 0) for sent in active_in(week) if sent.channel == "release"]
        rows.append([iso(week), 100 * sum(version >= 133 for version in versions) / len(versions)])
    return rows


def week_4_retention() -> Rows:
    cohorts = defaultdict(list)
    for own in DESKTOP:
        week = sunday(own[0].day)
        if own[0].country == "DE" and is_new(own[0]) and week >= FIRST_DAY + 7 and week + 28 <= LAST_WEEK:
            for name in (iso(week), "all"):
                cohorts[name].append(any(sunday(sent.day) == week + 28 for sent in own))
    return [[name, len(back), sum(back), 100 * sum(back) / len(back)] for name, back in sorted(cohorts.items())]


def hours_by_age() -> Rows:
    week = whole_weeks(days_after=10)[-1]
    users, hours = Counter(), Counter()
    for *_, age, _, profiles, used, _ in CHURN[week_name(week)]:
        if age.isdigit():
            name = "0 to 3" if int(age) < 4 else "4 to 51" if int(age) < 52 else "52 or more"
            users[name] += profiles
            hours[name] += used
    return [[iso(week), name, count, hours[name] / count] for name, count in sorted(users.items())]


def growing_addons() -> Rows:
    names, shares = defaultdict(Counter), []
    for week in (LAST_WEEK - 28, LAST_WEEK):
        days = [day for own in DESKTOP for day in {s.day: s.addons for s in own if sunday(s.day) == week}.values()]
        used = [
            a for day in days for a in day if a["addonType"] == "extension" and not any(map(a.get, EXCLUDING_FLAGS))
        ]
        for addon in used:
            names[addon["id"]][addon["name"]] += 1
        shares.append({key: 100 * count / len(days) for key, count in Counter(a["id"] for a in used).items()})
    pairs = {key: [share.get(key, 0) for share in shares] for key in names}
    rows = [[key, before, now, now - before] for key, (before, now) in pairs.items()]
    # The page ranks by the gain as it shows it.
    ranked = sorted(rows, key=lambda row: (-round(round(row[2], 2) - round(row[1], 2), 2), row[0]))
    return [[names[key].most_common(1)[0][0], *figures] for key, *figures in ranked[:3]]


def self_installed() -> Rows:
    days = defaultdict(dict)
    for client, own in enumerate(DESKTOP):
        for sent in (sent for sent in own if sunday(sent.day) == LAST_WEEK):
            enabled = (a for a in sent.addons if not (a["isSystem"] or a["userDisabled"] or a["appDisabled"]))
            days[sent.channel].setdefault((client, sent.day), {}).update(
                {a["id"]: a["foreignInstall"] for a in enabled}
            )
    rows = []
    for channel in sorted(days, key=lambda channel: (-len(days[channel]), channel))[:3]:
        each = days[channel].values()
        installers = sum(False in addons.values() for addons in each)
        rows.append([channel, 100 * installers / len(each), sum(map(len, each)) / len(each)])
    return rows


def phones() -> Rows:
    owners = defaultdict(set)
    for line in (line for line in records.lines(INPUTS) if b'"baseline"' in line):
        body, _, submitted, _ = records.unwrap(line)
        if at(body, "metadata.document_namespace") in ANDROID and 1 <= LAST_DAY - submitted // DAY_US <= 28:
            info = body["client_info"]
            maker, model = info["device_manufacturer"], info["device_model"]
            owners[maker if model is None else f"{maker[:12]}-{model[:19]}"].add(info["client_id"])
    return top([[device, len(clients)] for device, clients in owners.items()], 1)


def features() -> Rows:
    occasions = defaultdict(list)
    for client, own in enumerate(CLIENTS):
        for sent in (sent for sent in own if sent.app == "org-mozilla-firefox" and sunday(sent.day) == LAST_WEEK):
            for event in sent.events:
                occasions[f"{event['category']}.{event['name']}"].append((client, sent.day))
    return top([[name, len(each), len(set(each)) / 7] for name, each in occasions.items()], 1)


def hours_table() -> Rows:
    groups = defaultdict(list)
    for ping in (ping for ping in MAIN_PINGS if ping.text("application.channel") == "release"):
        groups[iso(ping.day), ping.text("application.version") or "unknown"].append(ping)
    rows = []
    for key, pings in sorted(groups.items()):
        users = len({ping.client for ping in pings})
        hours = sum(at(ping.body, "payload.info.subsessionLength") for ping in pings) / 3600
        rows.append([*key, users, hours, hours / users])
    return rows


QUESTIONS = (
    monthly_users,
    daily_use,
    countries,
    uptake,
    week_4_retention,
    hours_by_age,
    growing_addons,
    self_installed,
    phones,
    features,
)
json.dump(
    {
        "answers": [answer() for answer in QUESTIONS],
        "hours": hours_table(),
        "profileWeeks": sum(row[9] for rows in CHURN.values() for row in rows),
    },
    sys.stdout,
)
