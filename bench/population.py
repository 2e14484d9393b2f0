"""Made-up clients and their pings, with add-ons that follow Firefox's real 2014 install and co-install rates."""

import json
import math
import random
import re
import uuid
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
FIRST_DAY = 17167  # Sunday 2017-01-01
DAY_US = 86_400_000_000
DEFAULT_THEME = "{972ce4c6-7e08-4474-a285-3208198ce6fd}"
PLACES = {
    ("en-US", "US"): 30,
    ("de", "DE"): 12,
    ("fr", "FR"): 8,
    ("ru", "RU"): 7,
    ("pt-BR", "BR"): 6,
    ("en-US", "IN"): 5,
    ("pl", "PL"): 5,
    ("es-ES", "ES"): 4,
    ("zh-CN", "CN"): 4,
    ("en-GB", "GB"): 4,
    ("it", "IT"): 3,
    ("ja", "JP"): 3,
    ("en-US", "??"): 2,
    ("sv-SE", "SE"): 2,
    ("fi", "FI"): 1,
    ("he", "IL"): 1,
    ("cy", "GB"): 0.2,
}
CHANNELS = {"release": 80, "beta": 8, "esr": 4, "aurora": 3, "nightly": 3, "default": 1, "beta-cck-test": 1}
VERSIONS = {"beta": "51.0", "aurora": "52.0a2", "nightly": "53.0a1", "esr": "45.6.0"}
SYSTEM_ADDONS = ["e10srollout@mozilla.org", "firefox@getpocket.com", "webcompat@mozilla.org"]
DEVICES = [
    ("samsung", "SM-G930F"),
    ("LGE", "Nexus 5X"),
    ("Sony Ericsson Mobile", "Xperia Z3 Compact D5803 LTE"),
    ("华为", "荣耀 8 📱"),
    ("HTC", None),
]
BUCKETS = [0, 10, 15, 23, 35, 53, 81, 124, 189, 289, 441, 674, 1030, 1573, 2403, 3671, 5608, 8568, 13090, 20000]


def moment(us: int) -> datetime:
    return EPOCH + timedelta(microseconds=us)


@dataclass
class Client:
    id: str
    fennec: bool
    channel: str
    locale: str
    country: str
    created: int
    distribution: str | None
    sync: dict[str, Any]
    theme: str
    addons: dict[str, dict[str, Any]]
    device: tuple[str, str | None]
    counter: int = 0


class Population:
    def __init__(self, data: Path, seed: int, days: int) -> None:
        self.random, self.days = random.Random(seed), days
        rates = json.loads((data / "vitillo-addon_recommender/probabilities.json").read_text())
        self.priors = {name: math.exp(p) for name, p in rates["priors"].items()}
        self.together = {
            a: {b: math.exp(p) for b, p in row.items() if b != a and b in self.priors}
            for a, row in rates["likelihood"].items()
        }
        self.ids = {
            name: f"{re.sub('[^a-z0-9]+', '-', name.lower()).strip('-')}-{n}@example.org"
            for n, name in enumerate(self.priors)
        }

    def pick(self, weights: dict[Any, Any]) -> Any:
        return self.random.choices(list(weights), list(weights.values()))[0]

    def chance(self, p: float) -> bool:
        return self.random.random() < p

    def uuid(self) -> str:
        return str(uuid.UUID(int=self.random.getrandbits(128), version=4))

    def amo(self) -> dict[str, Any]:
        return {
            guid: {
                "guid": guid,
                "default_locale": "en-US",
                "name": {"en-US": name},
                "current_version": {"files": [{"status": "public", "is_webextension": n % 7 != 1}]},
            }
            for n, (name, guid) in enumerate(self.ids.items())
        }

    def addon(self, name: str, day: int, system: bool = False) -> dict[str, Any]:
        return {
            "blocklisted": self.chance(0.01),
            "name": name,
            "userDisabled": self.chance(0.03),
            "appDisabled": self.chance(0.01),
            "version": "1.0",
            "scope": 1,
            "type": "service" if self.chance(0.02) else "extension",
            "foreignInstall": self.chance(0.2),
            "installDay": day,
            "updateDay": day,
            "signedState": self.pick({2: 92, 1: 5, 0: 3}),
            "isSystem": system,
        }

    def client(self) -> Client:
        r = self.random
        created = (
            FIRST_DAY + r.randrange(self.days) if self.chance(0.25) else FIRST_DAY - int(r.expovariate(1 / 400)) % 5000
        )
        addons = {guid: self.addon(guid.split("@")[0], created, system=True) for guid in SYSTEM_ADDONS}
        if self.chance(0.65):
            first = self.pick(self.priors)
            others = self.together.get(first) or self.priors
            for name in [first, *(self.pick(others) for _ in range(int(r.expovariate(1 / 2.5))))]:
                addons[self.ids[name]] = self.addon(name, r.randint(created, max(created, FIRST_DAY)))
        sync: dict[str, Any] = {}
        if self.chance(0.9):
            on = self.chance(0.15)
            sync["WEAVE_CONFIGURED"] = {"values": {"0": int(not on), "1": int(on)}}
            for kind in ("DESKTOP", "MOBILE") if on else ():
                n = r.randrange(3)
                sync[f"WEAVE_DEVICE_COUNT_{kind}"] = {"values": {str(n): r.randint(1, 9), str(n + 1): 0}}
        locale, country = self.pick(PLACES)
        distribution = self.pick({None: 94, "canonical": 3, "mozilla86": 2, "mozilla92-utility-existing": 1})
        theme = "dark@example.org" if self.chance(0.15) else DEFAULT_THEME
        return Client(
            self.uuid(),
            self.chance(0.08),
            self.pick(CHANNELS),
            locale,
            country,
            created,
            distribution,
            sync,
            theme,
            addons,
            r.choice(DEVICES),
        )

    def loader_times(self) -> dict[str, Any]:
        names = [
            n
            for n in ("FENNEC_ACTIVITY_STREAM_TOPSITES_LOADER_TIME_MS", "FENNEC_TOPSITES_LOADER_TIME_MS")
            if self.chance(0.6)
        ]
        return {
            n: {"values": {str(b): self.random.randrange(6) for b in self.random.sample(BUCKETS, 3)}} for n in names
        }

    def ping(self, c: Client, day: int, made: int) -> dict[str, Any]:
        c.counter += 1
        name, version = (
            "Fennec" if c.fennec else "Firefox",
            VERSIONS.get(c.channel, "50.1.0" if day < FIRST_DAY + 23 + c.created % 9 else "51.0"),
        )
        payload: dict[str, Any] = {"histograms": self.loader_times() if c.fennec else c.sync}
        if c.fennec and self.chance(0.2):
            payload |= {
                "processes": {"content": {"histograms": self.loader_times()}},
                "childPayloads": [{"histograms": self.loader_times()}],
            }
        length = int(self.random.lognormvariate(7.5, 1.8))
        payload["info"] = {
            "subsessionStartDate": f"{moment(day * DAY_US):%Y-%m-%d}T00:00:00.0+01:00",
            "subsessionLength": length,
            "profileSubsessionCounter": c.counter,
        }
        system = (
            {"os": {"version": str(19 + c.created % 7)}, "device": dict(zip(("manufacturer", "model"), c.device))}
            if c.fennec
            else {"os": {"version": "10.0"}}
        )
        return {
            "type": "saved-session" if c.fennec else "main",
            "id": self.uuid(),
            "creationDate": f"{moment(made):%Y-%m-%dT%H:%M:%S.%f}"[:-3] + "Z",
            "version": 4,
            "application": {
                "buildId": "20161208153507",
                "name": name,
                "version": version,
                "xpcomAbi": "x86-gcc3" if c.created % 5 == 0 else "arm-eabi-gcc3",
                "channel": c.channel,
            },
            "payload": payload,
            "clientId": c.id,
            "environment": {
                "build": {"applicationName": name},
                "partner": {"distributionId": c.distribution},
                "system": system,
                "settings": {
                    "locale": c.locale,
                    "defaultSearchEngine": "google"
                    if c.created % 4
                    else "other-Поиск в Яндексе и Википедии по умолчанию",
                },
                "profile": {"creationDate": c.created},
                "addons": {"activeAddons": c.addons, "theme": {"id": c.theme}},
            },
        }

    def history(self, c: Client) -> list[tuple[int, dict[str, Any]]]:
        """A client's pings, each with its submission time; a few come days late, and a few twice."""
        r, sent = self.random, []
        habit, last = r.betavariate(1.2, 2), FIRST_DAY + int(r.expovariate(1 / (3 * self.days)))
        for day in range(max(c.created, FIRST_DAY), min(FIRST_DAY + self.days, max(last, c.created) + 1)):
            for made in sorted(
                day * DAY_US + r.randrange(DAY_US) for _ in range(self.pick({1: 60, 2: 30, 3: 10}) * self.chance(habit))
            ):
                if self.chance(0.02):
                    name = self.pick(self.priors)
                    c.addons = {**c.addons, self.ids[name]: self.addon(name, day)}
                if self.chance(0.01):
                    c.addons = dict(list(c.addons.items())[: max(3, len(c.addons) - 1)])
                if self.chance(0.01):
                    c.theme = DEFAULT_THEME if c.theme != DEFAULT_THEME else "dark@example.org"
                ping, submitted = (
                    self.ping(c, day, made),
                    made + r.randrange(16 * DAY_US if self.chance(0.08) else 10**8),
                )
                sent.append((submitted, ping))
                if self.chance(0.015):
                    sent.append((submitted + 1 + r.randrange(2 * DAY_US), ping))
        return sent
