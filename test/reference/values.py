"""How a JSON value is read as text, an integer, a flag or a time, and how days are named."""

import math
import re
from datetime import UTC, date, datetime, timedelta
from typing import Any

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
DAY_US = 86_400_000_000


def at(value: Any, path: str) -> Any:
    for key in path.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    return value


def text(value: Any) -> str | None:
    return re.sub("[\ud800-\udfff]", "\ufffd", value) if isinstance(value, str) else None


def integer(value: Any, bits: int = 54) -> int | None:
    digits = isinstance(value, str) and re.fullmatch("[+-]?[0-9]+", value)
    if not digits and (type(value) not in (int, float) or abs(value) == math.inf):
        return None
    return int(value) if -(2 ** (bits - 1)) <= int(value) < 2 ** (bits - 1) else None


def has_overflowed(counts: Any) -> bool:
    """Whether one of a histogram's counts is beyond 2^53."""
    return isinstance(counts, dict) and any(
        abs(float(n) if isinstance(n, str) else n) >= 2**53
        for n in counts.values()
        if type(n) in (int, float) or (isinstance(n, str) and re.fullmatch("[+-]?[0-9]+", n))
    )


def flag(value: Any) -> bool | None:
    return bool(value) if value in (0, 1) else None


def identifier(value: Any) -> str | None:
    return (text(value) or "").strip().strip("{}").lower() or None


def micros(value: Any) -> int | None:
    if not isinstance(value, str) or not re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d", value):
        return None
    try:
        moment = datetime.fromisoformat(value.replace(" UTC", "Z"))
        return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // timedelta(microseconds=1)
    except ValueError:
        return None


def iso(day: int) -> str:
    return (EPOCH + timedelta(day)).date().isoformat()


def compact(day: int) -> str:
    return iso(day).replace("-", "")


def day_number(value: str) -> int | None:
    try:
        return (date.fromisoformat(value) - EPOCH.date()).days if re.fullmatch(r"\d{4}-\d\d-\d\d", value) else None
    except ValueError:
        return None


def sunday(day: int) -> int:
    return day - (day + 4) % 7


def week_name(start: int) -> str:
    return f"{compact(start)}-{compact(start + 6)}"


def cell(value: str) -> str:
    return "'" + value if value[:1] in ("=", "+", "-", "@", "\t", "\r") else value
