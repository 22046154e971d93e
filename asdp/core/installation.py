"""The one row that describes the store itself: live or sandbox, its clock, and when it last came back."""

from datetime import datetime

from sqlalchemy import Boolean, Column, Float, Integer, Table, Text, select, update

from asdp.core.clock import Clock, Setting, real_now
from asdp.core.columns import Instant, metadata
from asdp.core.database import Database, Transaction
from asdp.core.errors import Invalid

table = Table(
    "installation",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("sandbox", Boolean, nullable=False),
    Column("key_check", Text, nullable=False),
    Column("clock_shown", Instant),
    Column("clock_set_at", Instant),
    Column("clock_speed", Float),
    Column("back_at", Instant),
)


def start_serving(database: Database, *, sandbox: bool, key_check: str) -> None:
    """The first start fixes the kind of store and its key. Each later one is a comeback."""
    with database.write() as tx:
        row = tx.execute(select(table)).first()
        if row is None:
            now = real_now()
            clock = _columns(Setting(now, now, speed=1)) if sandbox else {}
            tx.execute(table.insert().values(id=1, sandbox=sandbox, key_check=key_check, **clock))
        elif row.sandbox != sandbox:
            raise Invalid(
                "this store is a sandbox, and cannot go live: add --sandbox, or choose another ASDP_DATA_DIR"
                if row.sandbox
                else "this store is live, and cannot be a sandbox: choose another ASDP_DATA_DIR"
            )
        elif row.key_check != key_check:
            raise Invalid(
                "this store's callback passwords are encrypted with another key: "
                "restore secret.key in ASDP_DATA_DIR, or set ASDP_SECRET_KEY as it was"
            )
        load_clock(tx, database.clock)
        if row is not None:
            come_back(tx)


def come_back(tx: Transaction) -> None:
    """Note that the platform has been out of reach until now."""
    tx.execute(update(table).values(back_at=tx.now))


def back_at(tx: Transaction) -> datetime | None:
    moment: datetime | None = tx.scalar(select(table.c.back_at))
    return moment


def load_clock(tx: Transaction, clock: Clock) -> None:
    row = tx.execute(select(table).where(table.c.sandbox)).first()
    clock.setting = Setting(row.clock_shown, row.clock_set_at, row.clock_speed) if row else None


def set_clock(database: Database, shown: datetime, *, speed: float) -> None:
    """Put a sandbox's clock somewhere, with nothing happening on the way."""
    setting = Setting(shown, real_now(), speed)
    with database.write() as tx:
        tx.execute(update(table).values(_columns(setting)))
        tx.execute(update(table).where(table.c.back_at > shown).values(back_at=None))
    database.clock.setting = setting


def resume_at(database: Database, moment: datetime) -> None:
    """Freeze a sandbox's clock at `moment`, as if the platform had been down until then."""
    setting = Setting(moment, real_now(), speed=0)
    with database.write() as tx:
        tx.execute(update(table).values(back_at=moment, **_columns(setting)))
    database.clock.setting = setting


def _columns(setting: Setting) -> dict[str, object]:
    return {"clock_shown": setting.shown, "clock_set_at": setting.set_at, "clock_speed": setting.speed}
