"""A store with a month of made-up history. It is written directly, because SOAP would take hours.

Only the first release's columns are written, so that the baseline can serve the same month.
"""

import random
import zlib
from collections import defaultdict
from datetime import date, time
from decimal import Decimal
from itertools import cycle
from pathlib import Path
from time import sleep

from compare import Node, baseline, cpu_s
from rig import PASSWORD, provider_of
from sqlalchemy import Connection, create_engine, text

from asdp import app
from asdp.core.auth.login import Login
from asdp.core.columns import metadata, microseconds
from asdp.core.settings import Settings
from asdp.stor.contracts import service as contract_service
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.contract import CallbackUrls, Dynamics
from asdp.stor.rules.dispatch import build_profile
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, SECOND

FIRST, LAST = OperationalDay(date(2026, 6, 1)), OperationalDay(date(2026, 6, 30))
NOW = (LAST + 2).at(time(12))
PROVIDER = provider_of(0)

_seconds = cycle((118, 119))
_REGISTERED = (FIRST - 1).start
# Four readings a minute from every contract, with noise, and then its dispatches' MW on top.
_READINGS = (
    """WITH RECURSIVE ticks (time) AS (SELECT :start UNION ALL SELECT time + 15000000 FROM ticks WHERE time < :end)
    INSERT INTO readings SELECT time, id, printf('%.3f', (time / 15000000 * 7919 + n * 104729) % 199 / 1000.0), time
    FROM ticks CROSS JOIN (SELECT id, rowid AS n FROM contracts WHERE id != 'C0' ORDER BY id)""",
    """REPLACE INTO readings SELECT time, contract_id, printf('%.3f', readings.mw + dispatches.mw), received
    FROM dispatches CROSS JOIN readings USING (contract_id) WHERE time BETWEEN started + 120000000 AND over_by""",
)
_Rows = defaultdict[str, list[dict[str, object]]]
"""The rows to add to each table."""


def build(settings: Settings, count: int) -> None:
    """Make a store in today's format, with every metering file in."""
    with app.open_platform_database(settings, sandbox=True) as (database, secret_key), database.write() as tx:
        login = Login(PROVIDER, PASSWORD)
        credentials = contract_service.ProviderCredentials.hash_and_encrypt(secret_key, login=login, callback=login)
        contract_service.put_provider(tx, PROVIDER, credentials, actor="bench")
        _fill(tx.connection, count, files=True)


def build_for_baseline(folder: Path, count: int, *, files: bool = True, readings: bool = False) -> Decimal:
    """Make a SQLite store in the baseline's format, and return the MWh in its files."""
    with baseline().serving(folder) as node:
        login = {"password": PASSWORD, "callback_username": PROVIDER, "callback_password": PASSWORD}
        node.call("PUT", f"/providers/{PROVIDER}", json=login)
    engine = create_engine(f"sqlite:///{folder}/asdp.sqlite3")
    with engine.begin() as connection:
        filed = _fill(connection, count, files=files)
        for statement in _READINGS if readings else ():
            connection.execute(text(statement), {"start": microseconds(FIRST.start), "end": microseconds(LAST.end)})
    engine.dispose()
    return filed


def wait_for_kept_days(node: Node) -> float:
    """Wait until a new node is idle, for at most two minutes. Return all the processor time that it has used."""
    used = [cpu_s(node.pid)]
    while len(used) < 5 or (used[-1] - used[-3] > 0.4 and len(used) < 120):
        sleep(1)
        used.append(cpu_s(node.pid))
    return used[-1]


def drop_kept_days(node: Node) -> None:
    """Change a payment setting, which drops every kept day. It applies from next year, so no figure changes."""
    node.call("POST", "/payment-settings", json={"from": str(LAST + 365), "confirm_within_s": next(_seconds)})


def _fill(connection: Connection, count: int, *, files: bool) -> Decimal:
    """Give each contract an award, declarations and a dispatch every day. Return the MWh in the files.

    One more contract, C0, has a term that is still to come, and is there to send real-time readings.
    """
    chance, mw_minutes, rows = random.Random(count), Decimal(0), _Rows(list)
    _add_contract(rows, "C0", LAST + 9, LAST + 9, chance)
    fleet = [_add_contract(rows, f"C{number}", FIRST, LAST, chance) for number in range(1, count + 1)]
    for day in FIRST.through(LAST):
        mw_minutes += sum(_add_day(rows, *contract, day, chance, file=files) for contract in fleet)
        for table, its_rows in rows.items():
            connection.execute(metadata.tables[table].insert(), its_rows)
        rows.clear()
    connection.execute(metadata.tables["installation"].update().values(clock_shown=NOW, clock_speed=0, back_at=None))
    progress = metadata.tables["reporting_progress"]  # So that no report is owed.
    connection.execute(progress.delete().filter_by(id=1))
    connection.execute(progress.insert().values(id=1, reached=NOW, turn=1))
    return mw_minutes / 60


def _add(rows: _Rows, table: str, **row: object) -> None:
    rows[table].append(row)


def _add_contract(
    rows: _Rows, name: str, first: OperationalDay, last: OperationalDay, chance: random.Random
) -> tuple[str, int, Dynamics]:
    mw = chance.randint(3, 40)
    dynamics = {field: Decimal(chance.randint(20, 99)) / 10 for field in Dynamics.__annotations__}
    urls = {f"{field}_url": "http://127.0.0.1:1/" for field in CallbackUrls.__annotations__}
    term = {"provider": PROVIDER, "start_date": first.date, "end_date": last.date}
    details = {"service_type": "STOR_OPT", "prequalified_mw": mw, "telephone": "none", "registered_at": _REGISTERED}
    _add(rows, "contracts", id=name, **term, **details, **dynamics, **urls)
    _add(rows, "tenures", contract_id=name, since=_REGISTERED, **term)
    _add(rows, "heartbeats", contract_id=name, heard_at=NOW, nacked=False)
    _add(rows, "expectations", contract_id=name, mw=0, baseline_mw=0)
    return name, mw, Dynamics(**dynamics)


def _add_day(
    rows: _Rows,
    name: str,
    mw: int,
    dynamics: Dynamics,
    day: OperationalDay,
    chance: random.Random,
    *,
    file: bool,
) -> Decimal:
    """Add one contract's day, and return the MW-minutes that its file adds to the month."""
    won = {"mw": mw, "availability_price": Decimal(chance.randint(50, 900)) / 100, "received": _REGISTERED}
    _add(rows, "awards", contract_id=name, day=day.date, version=1, **won)
    offer = {"contract_id": name, "mw": mw, "price": Decimal(chance.randint(9000, 50_000)) / 100}
    for window in Calendar().windows(day):
        _add(rows, "declarations", **offer, window_start=window.start, window_end=window.end, received=_REGISTERED)

    started = day.start + chance.randint(0, 22 * 3600) * SECOND
    ceased = started + chance.randint(600, 5400) * SECOND
    power = build_profile(mw=Decimal(mw), dynamics=dynamics, started=started, ceased=ceased)
    dui = f"{name}-{day}"
    times = {"started": started, "ceased": ceased, "window_end": day.end, "over_by": power.last_minute_ends}
    state = {"state": "finished", "latest_order": 2, "start_accepted": True, "winding_down": False}
    ramps = {field: getattr(dynamics, field) for field in Dynamics.__annotations__}
    _add(rows, "dispatches", dui=dui, provider=PROVIDER, baseline_mw=0, **offer, **times, **state, **ramps)
    answered = {"sent": True, "delivered": True, "outcome": "accepted", "by_telephone": False, "confirmed_late": False}
    for order, stamp in (({"number": 1, "cease": None}, started), ({"number": 2, "cease": "normal"}, ceased)):
        _add(rows, "orders", dui=dui, **order, issued=stamp, stamp=stamp, outcome_at=stamp + SECOND, **answered)
    if not file:
        return Decimal(0)

    kilowatts = chance.choices(range(200), k=day.span.length // MINUTE)
    for index in range((started - day.start) // MINUTE + 1, (power.last_minute_ends - day.start) // MINUTE + 1):
        kilowatts[index] = round(power.mw_at(day.start + (index - 0.5) * MINUTE) * chance.randint(950, 1050))
    packed = zlib.compress(",".join([f"{value / 1000:.3f}" for value in kilowatts]).encode())
    _add(rows, "settlement_files", contract_id=name, day=day.date, version=1, received=day.end, late=False, mw=packed)
    # The term's first stamp is about the minute before it, and its last one is used twice.
    return Decimal(sum(kilowatts) - kilowatts[0] * (day == FIRST) + kilowatts[-1] * (day == LAST)) / 1000
