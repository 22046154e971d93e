"""The one row that describes the store itself: live or sandbox, its clock, and when it last came back."""

from dataclasses import replace
from datetime import datetime, timedelta

from sqlalchemy import BigInteger, Boolean, Column, Float, Integer, Table, Text, case, select, text, update

from asdp.core import engines
from asdp.core.clock import Clock, Setting, real_now
from asdp.core.columns import Instant, metadata
from asdp.core.database import Database, Transaction
from asdp.core.errors import Invalid

MAX_PAUSE = timedelta(seconds=15)
"""If no node has reached the store for longer than this, the platform has been away."""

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
    Column("clock_turn", BigInteger, nullable=False, server_default="0"),
    Column("awake_at", Instant),  # A real time.
    Column("callback_allow", Text, nullable=False, server_default=""),
)
_setting = select(*table.c["clock_shown", "clock_set_at", "clock_speed", "clock_turn"]).where(table.c.sandbox)
_unless_locked = table.c.id.in_(select(table.c.id).with_for_update(skip_locked=True).correlate(None))
_OTHER_NODES = text(
    "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND application_name = :name"
).bindparams(name=engines.NODE)


def start_serving(database: Database, *, sandbox: bool, key_check: str, callback_allow: str = "") -> None:
    """The first start fixes the kind of store and its key. A later one is a comeback, unless another node is up."""
    with database.write() as tx:
        tx.take_turn("installation")
        row = tx.execute(select(table)).first()
        if row is None:
            now = real_now()
            clock = _columns(Setting(now, now, speed=1)) if sandbox else {}
            tx.execute(table.insert().values(id=1, sandbox=sandbox, key_check=key_check, **clock))
        elif row.sandbox != sandbox:
            where = "ASDP_DATA_DIR" if database.embedded else "ASDP_DATABASE_URL"
            raise Invalid(
                f"this store is a sandbox, and cannot go live: add --sandbox, or choose another {where}"
                if row.sandbox
                else f"this store is live, and cannot be a sandbox: choose another {where}"
            )
        elif row.key_check != key_check:
            raise Invalid(
                "this store's callback passwords are encrypted with another key: "
                "restore secret.key in ASDP_DATA_DIR, or set ASDP_SECRET_KEY as it was"
            )
        load_clock(tx, database.clock)
        tx.execute(update(table).values(callback_allow=callback_allow))
        alone = database.embedded or not tx.scalar(_OTHER_NODES) or has_been_away(tx)
        note_awake(tx, back=row is not None and alone)
    if sandbox and not database.embedded:
        database.follow_clock = lambda tx: load_clock(tx, database.clock)


def has_been_away(tx: Transaction) -> bool:
    awake_at = tx.scalar(select(table.c.awake_at))
    return awake_at is not None and real_now() - awake_at > MAX_PAUSE


def note_awake(tx: Transaction, *, back: bool) -> bool:
    """`back` says that the platform has been out of reach until now. False if another has the row locked."""
    changes = {"awake_at": real_now()} | ({"back_at": tx.now} if back else {})
    return bool(tx.execute(update(table).where(_unless_locked).values(changes)).rowcount)


def callback_allow(tx: Transaction) -> str:
    """As the platform was last started with it."""
    return tx.scalar(select(table.c.callback_allow)) or ""


def back_at(tx: Transaction) -> datetime | None:
    moment: datetime | None = tx.scalar(select(table.c.back_at))
    return moment


def load_clock(tx: Transaction, clock: Clock) -> None:
    if row := tx.execute(_setting).first():
        clock.adopt(Setting(*row))


def set_clock(database: Database, shown: datetime, *, speed: float, set_at: datetime | None = None) -> None:
    """Put a sandbox's clock somewhere, with nothing happening on the way."""
    _set(database, Setting(shown, set_at or real_now(), speed), case((table.c.back_at <= shown, table.c.back_at)))


def resume_at(database: Database, moment: datetime) -> None:
    """Freeze a sandbox's clock at `moment`, as if the platform had been down until then."""
    _set(database, Setting(moment, real_now(), speed=0), moment)


def _set(database: Database, setting: Setting, back_at: object) -> None:
    change = update(table).values(back_at=back_at, clock_turn=table.c.clock_turn + 1, **_columns(setting))
    with database.write() as tx:
        turn = tx.scalar(change.returning(table.c.clock_turn))
    database.clock.adopt(replace(setting, turn=turn or 0))


def _columns(setting: Setting) -> dict[str, object]:
    return {"clock_shown": setting.shown, "clock_set_at": setting.set_at, "clock_speed": setting.speed}
