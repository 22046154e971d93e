"""A seeded, made-up Balancing Mechanism, loaded into a sandbox over HTTP so that any release can make it.

`python benchmarks/bm_market.py FOLDER UNITS [live]` makes a store with the first release. Its clock stands at `NOW`,
and its data covers `DAY` and the five hours after. With `live`, every unit has a confirmed acceptance.
"""

import math
import random
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import compare
import requests

MINUTE, PERIOD = timedelta(minutes=1), timedelta(minutes=30)
DAY = datetime(2026, 1, 14, tzinfo=UTC)
NOW = DAY + 10 * MINUTE
PERIODS = 58
PASSWORD = "a made-up market's password"
UNITS_PER_AGENT = 50
PREFETCH_S = 1.5
"""How long a node is left, once a minute has begun, to work out that minute's offers and desk in the background."""
BOUNDARIES = {"NORTH": "export", "SOUTH": "import"}


class Plant(NamedTuple):
    """A kind of unit: its share of the market, and the range of each of its figures."""

    share: int
    mw: tuple[int, int]
    pairs: tuple[int, int]
    """How many bid-offer pairs it has on each side."""
    minutes_to_full: tuple[int, int]
    ndz: tuple[int, int]
    minimum_time: tuple[int, int]
    price: tuple[int, int]


PLANTS = {
    "GAS": Plant(8, (150, 500), (2, 4), (20, 60), (40, 90), (240, 360), (70, 130)),
    "PEAK": Plant(22, (5, 50), (1, 3), (2, 10), (2, 15), (0, 30), (110, 300)),
    "BATT": Plant(25, (5, 60), (1, 3), (1, 2), (1, 2), (0, 0), (60, 250)),
    "WIND": Plant(25, (10, 120), (1, 2), (2, 10), (2, 10), (0, 0), (0, 60)),
    "LOAD": Plant(20, (5, 80), (1, 1), (5, 20), (2, 30), (0, 60), (200, 900)),
}


@dataclass(frozen=True)
class Unit:
    name: str
    agent: str
    kind: str
    mw: int
    levels: Sequence[int]
    """Its physical notification (PN) at the start of each period, and at the end of the last."""

    @property
    def imports(self) -> bool:
        return self.kind in ("BATT", "LOAD")


def make_units(count: int, seed: int = 1) -> list[Unit]:
    chance, units = random.Random(seed), []
    for number, kind in enumerate(chance.choices(list(PLANTS), [plant.share for plant in PLANTS.values()], k=count)):
        mw = chance.randint(*PLANTS[kind].mw)
        agent = f"AGENT{number // UNITS_PER_AGENT:04}"
        units.append(Unit(f"{kind}-{number:04}", agent, kind, mw, [round(mw * it) for it in _loads(kind, chance)]))
    return units


def _loads(kind: str, chance: random.Random) -> Iterator[float]:
    """Yield a unit's share of its capacity at the edge of each period."""
    usual = {"GAS": (0, 0.5, 0.7, 0.9), "PEAK": (0, 0, 0, 1), "BATT": (0, 0, -0.8, 0.8, -0.3, 0.4)}.get(kind)
    load = chance.choice(usual) if usual else chance.random()
    for _ in range(PERIODS + 1):
        if not usual:
            load = min(max(load + chance.gauss(0, 0.06), 0.05), 0.95)
        elif chance.random() < (0.4 if kind == "BATT" else 0.1):
            load = chance.choice(usual)
        yield -load if kind == "LOAD" else load


def edt_file(units: Sequence[Unit], *, first_period: int = 0, seed: int = 1) -> bytes:
    """Return an EDT file of the units' PNs, limits and bid-offer pairs, from a period of `DAY` onwards."""
    lines = [
        ",".join([kind, unit.agent, unit.name, *map(_edt_field, fields)])
        for unit in units
        for kind, *fields in _records(unit, first_period, random.Random(f"{seed} {unit.name}"))
    ]
    return "\r\n".join([*lines, "<EOF>"]).encode()


def _edt_field(value: object) -> str:
    return f"{value:%Y-%m-%d %H:%M}" if isinstance(value, datetime) else str(value)


def _records(unit: Unit, first: int, chance: random.Random) -> Iterator[tuple[Any, ...]]:
    plant, edges = PLANTS[unit.kind], [DAY + number * PERIOD for number in range(first, PERIODS + 1)]
    for (start, end), (before, after) in zip(pairwise(edges), pairwise(unit.levels[first:]), strict=True):
        minutes = math.ceil(chance.randint(*plant.minutes_to_full) * abs(after - before) / unit.mw)
        if unit.kind in ("WIND", "LOAD") or not 0 < minutes < 30:
            yield "PN", start, before, end, after
        else:
            yield "PN", start, before, start + minutes * MINUTE, after
            yield "PN", start + minutes * MINUTE, after, end, after
    mel = unit.mw
    for start, end in pairwise(sorted({edges[0], edges[-1], *chance.sample(edges, chance.choice((0, 0, 2)))})):
        if start > edges[0]:
            ramped, changed = start + chance.randint(1, 20) * MINUTE, round(unit.mw * chance.uniform(0.6, 1))
            yield "MEL", start, mel, ramped, changed
            start, mel = ramped, changed
        yield "MEL", start, mel, end, mel
    mil = -unit.mw * unit.imports
    yield "MIL", edges[0], mil, edges[-1], mil
    count, periods_per_price = chance.randint(*plant.pairs), chance.choice((1, 2, 8, 8, 48))
    for start, end in pairwise(sorted({*edges[::periods_per_price], edges[-1]})):
        price = chance.uniform(*plant.price)
        for number in (*range(-count, 0), *range(1, count + 1)):
            mw, offer = math.ceil(2 * unit.mw / count) * (1 if number > 0 else -1), price + 7.5 * number
            yield "BOD", start, end, number, mw, mw, f"{offer:.2f}", f"{offer - 12:.2f}"


def _dynamic_data(units: Sequence[Unit], start: datetime, seed: int) -> list[str]:
    """Return EDT* records of the units' dynamic parameters and stable limits."""
    records = []
    for unit in units:
        chance, plant = random.Random(f"{seed} {unit.name} dynamics"), PLANTS[unit.kind]
        of = f'Unit="{unit.name}"'
        rate = unit.mw / chance.randint(*plant.minutes_to_full)
        for kind in ("UP_EXPORT", "DOWN_EXPORT", *("UP_IMPORT", "DOWN_IMPORT") * unit.imports):
            elbow = f'<Step Rate="{rate * 1.5:.2f}" Quantity="{unit.mw // 3}"/>' if unit.kind == "GAS" else ""
            records.append(f'<RunRates {of} Type="RUN_{kind}"><Step Rate="{rate:.2f}"/>{elbow}</RunRates>')
        notices = {"DEVIATE_FROM_ZERO": plant.ndz, "DELIVER_OFFERS": (1, 2), "DELIVER_BIDS": (1, 2)}
        records += [f'<Notice {of} Type="{kind}" Value="{chance.randint(*it)}"/>' for kind, it in notices.items()]
        for kind in ("ZERO_TIME", "NON_ZERO_TIME"):
            records.append(f'<MinimumTime {of} Type="{kind}" Value="{chance.randint(*plant.minimum_time)}"/>')
        if unit.kind == "BATT" and chance.random() < 0.3:
            records.append(f'<MaximumDelivery {of} Volume="{2 * unit.mw}" Period="120"/>')
        since, sel = f'Start="{start:%Y-%m-%dT%H:%M:%S}"', round(unit.mw * {"GAS": 0.45, "PEAK": 0.2}.get(unit.kind, 0))
        for kind, mw in (("EXPORT", sel), ("IMPORT", 0)):
            records.append(f'<StableLimit {of} Type="STABLE_{kind}" {since} From="{mw}" To="{mw}"/>')
    return records


def declare(node: compare.Node, agent: str, start: datetime, records: Sequence[str]) -> None:
    """Send an agent's EDT* records, and stop the benchmark unless they are accepted."""
    header = f'xmlns="urn:asdp:edt-star:1" Date="{start:%Y-%m-%d}" DateTimeIndicator="GMT"'
    reply = as_agent(node, agent, "POST", "/edt-star", data=f"<Submission {header}>{''.join(records)}</Submission>")
    if 'Outcome="ACCEPTED"' not in reply.text:
        sys.exit(f"{agent}'s dynamic data was not accepted: {reply.text[-1000:]}")


def as_agent(node: compare.Node, agent: str, method: str, path: str, **options: Any) -> requests.Response:
    """Call a route under /bm/v1 as a trading agent, and stop the benchmark unless it succeeds."""
    reply = node.session.request(method, f"{node.url}/bm/v1{path}", auth=(agent, PASSWORD), **options)
    if not reply.ok:
        sys.exit(f"{node.release.name}: {method} {path} gave {reply.status_code} {reply.text[:500]}")
    return reply


def submit(node: compare.Node, agent: str, content: bytes) -> None:
    """Upload an agent's next EDT file, and wait until it has been accepted."""
    sequence = node.call("GET", f"/bm/agents/{agent}").json()["last_sequence"] + 1
    as_agent(node, agent, "PUT", f"/edt/SUBMISSION/{agent}{sequence:04}.SBM", data=content)
    newest = {"agent": agent, "limit": 1}
    while (file := node.call("GET", "/bm/submissions", params=newest).json()[0])["outcome"] == "waiting":
        time.sleep(0.1)
    if file["outcome"] != "accepted":
        findings = node.call("GET", f"/bm/submissions/{file['id']}").json()["findings"]
        sys.exit(f"{agent}'s file was not accepted: {findings[:2]}")


def set_clock(node: compare.Node, moment: datetime) -> None:
    node.call("POST", "/clock", json={"set": moment.isoformat()})


def load(node: compare.Node, count: int, *, live: bool = False, seed: int = 1) -> list[Unit]:
    """Load a market of `count` units into a sandbox that has none, and leave its clock at `NOW`."""
    units, registered = make_units(count, seed), DAY - 3 * PERIOD
    set_clock(node, registered)
    for first in range(0, count, UNITS_PER_AGENT):
        own, agent = units[first : first + UNITS_PER_AGENT], units[first].agent
        node.call("PUT", f"/bm/agents/{agent}", json={"password": PASSWORD})
        for unit in own:
            node.call("PUT", f"/bm/units/{unit.name}", json={"agent": agent, "cec_mw": unit.mw})
        declare(node, agent, registered, _dynamic_data(own, registered, seed))
        submit(node, agent, edt_file(own, seed=seed))
    set_clock(node, NOW)
    _plan(node, units)
    if live:
        instruct(node, units, seed=seed)
    return units


def _plan(node: compare.Node, units: Sequence[Unit]) -> None:
    """Add two boundaries, and for them and the system a requirement and three days' demand forecast."""
    zones = {name: units[place::7] for place, name in enumerate(BOUNDARIES)}
    rows = []
    for name, members in {"N": units, **zones}.items():
        capacity, usual = sum(unit.mw for unit in members), sum(max(unit.levels[0], 0) for unit in members)
        if name in zones:
            body = {"units": [unit.name for unit in members], "limit_mw": capacity // 2, "direction": BOUNDARIES[name]}
            node.call("PUT", f"/bm/boundaries/{name}", json=body)
        margin = {} if BOUNDARIES.get(name) == "export" else {"margin_mw": capacity // 3}
        node.call("POST", "/bm/requirements", json={"boundary": name, "nrapm_mw": capacity // 30, **margin})
        for number in range(3 * 48):
            mw = round(usual * (1 - 0.2 * math.cos((number - 8) * math.pi / 24)))
            row = {"boundary": name, "startTime": (DAY + number * PERIOD).isoformat(), "transmissionSystemDemand": mw}
            rows.append(row if name in zones else row | {"nationalDemand": mw - mw // 20})
    node.call("POST", "/bm/forecasts", json={"data": rows})


def instruct(node: compare.Node, units: Sequence[Unit], *, seed: int = 1) -> None:
    """Give each unit a confirmed acceptance that moves it a little from its PN, for 20 to 45 minutes."""
    chance = random.Random(seed)
    now = datetime.fromisoformat(node.call("GET", "/clock").json()["now"])
    for unit in units:
        level, step = unit.levels[(now - DAY) // PERIOD + 1], math.ceil(unit.mw * chance.uniform(0.1, 0.25))
        target = level + step if level + step <= unit.mw * 0.6 else level - step
        minutes = chance.randint(20, 45)
        if level or unit.levels[(now - DAY) // PERIOD] or unit.kind != "GAS":
            body: dict[str, object] = {"target_mw": target, "minutes": minutes}
        else:  # Its notice to deviate from zero runs past the window, so the platform would build no profile.
            times = (now + it * MINUTE for it in (2, 7, 7 + minutes, 12 + minutes))
            levels = zip(times, (0, step, step, 0), strict=True)
            body = {"points": [{"time": f"{time:%Y-%m-%dT%H:%M}:00Z", "level": mw} for time, mw in levels]}
        address = f"/bm/units/{unit.name}/acceptances"
        issued = node.call("POST", address, json=body | {"override": True, "note": "made up"}).json()
        node.call("POST", f"{address}/{issued['number']}/confirm", json={"note": "by telephone"})


def make_store(release: compare.Release, folder: Path, count: int, *, live: bool = False) -> list[Unit]:
    """Make a store that holds a market. Any later release can serve a copy of it."""
    with release.serving(folder) as node:
        return load(node, count, live=live)


if __name__ == "__main__":
    make_store(compare.baseline(), Path(sys.argv[1]).resolve(), int(sys.argv[2]), live=sys.argv[3:] == ["live"])
