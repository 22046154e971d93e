"""The installation's own state: live or sandbox, its clock, and the times when the platform was down."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from operator import attrgetter

from sqlalchemy import BigInteger, Boolean, Column, Float, Integer, Table, Text, case, false, func, select, text

from asdp.core.backup import restores
from asdp.core.clock import Clock, ClockSetting, real_now
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db import engines
from asdp.core.db.database import Database, Transaction, commit_check
from asdp.core.errors import Invalid, Refused, WasReset
from asdp.core.jobs import steps_back
from asdp.time.span import Span

MAX_PAUSE = timedelta(seconds=15)
"""If no node has reached the database for longer than this, the platform has been down."""

_CLOCKS_AGREE = timedelta(seconds=4)
"""A running node writes `awake_at` more often than this."""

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
    Column("allow_plain_callbacks", Boolean, nullable=False, server_default=false()),
    Column("clock_stops", BigInteger, nullable=False, server_default="0"),
    Column("resets", BigInteger, nullable=False, server_default="0"),
)
_CLOCK_COLUMNS = table.c["clock_shown", "clock_set_at", "clock_speed", "clock_turn", "resets"]
_CLOCK_SETTING = select(*_CLOCK_COLUMNS).where(table.c.sandbox)
_MOVE_ON = table.update().values(clock_turn=table.c.clock_turn + 1).returning(*_CLOCK_COLUMNS)
_RESETS = select(table.c.resets)
_CLOCK_STOPS = select(table.c.clock_stops)
_UNLESS_LOCKED = table.c.id.in_(select(table.c.id).with_for_update(skip_locked=True).correlate(None))
_OTHER_NODES = text(
    "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND application_name = :name"
).bindparams(name=engines.NODE)

downtimes_table = Table(
    "downtimes",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("since", Instant, nullable=False),
    Column("until", Instant, nullable=False, index=True),
)


def start_serving(
    database: Database, *, sandbox: bool, key_check: str, callback_allow: str = "", allow_plain_callbacks: bool = False
) -> None:
    """Record that a node has started, and check its mode and key against the database's.

    The first start fixes whether the database is a sandbox, and its key. A later start ends a downtime, unless another
    node is up.
    """
    with database.write() as tx:
        tx.advisory_lock("installation")
        row = tx.execute(select(table)).first()
        if row is None:
            now = real_now()
            clock = _clock_columns(ClockSetting(now, now, speed=1)) if sandbox else {}
            tx.execute(table.insert().values(id=1, sandbox=sandbox, key_check=key_check, **clock))
        elif row.sandbox != sandbox:
            where = "ASDP_DATA_DIR" if database.is_sqlite else "ASDP_DATABASE_URL"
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
        tx.execute(table.update().values(callback_allow=callback_allow, allow_plain_callbacks=allow_plain_callbacks))
        alone = database.is_sqlite or not tx.scalar(_OTHER_NODES) or has_been_down(tx)
        record_awake(tx, back=row is not None and alone)
    if sandbox and not database.is_sqlite:
        database.follow_clock = lambda tx: load_clock(tx, database.clock)


def get_awake_at(tx: Transaction) -> datetime | None:
    """Return the real time at which a node last reached the database."""
    moment: datetime | None = tx.scalar(select(table.c.awake_at))
    return moment


def has_been_down(tx: Transaction) -> bool:
    """Return True if no node has reached the database for `MAX_PAUSE`."""
    awake_at = get_awake_at(tx)
    return awake_at is not None and real_now() - awake_at > MAX_PAUSE


def record_awake(tx: Transaction, *, back: bool) -> bool:
    """Record that a node is running. Return False if another transaction has the row locked.

    `back` says that the platform has been out of reach until now, which is then stored as a downtime.
    """
    since = _last_awake(tx) if back else None
    changes = {"awake_at": real_now()} | ({"back_at": tx.now} if back else {})
    recorded = bool(tx.execute(table.update().where(_UNLESS_LOCKED).values(changes)).rowcount)
    if recorded and since:
        record_downtime(tx, Span(min(since, tx.now), tx.now))
    return recorded


def list_downtimes(tx: Transaction) -> list[Span]:
    """Return the platform's downtimes in the order of their ends, with any that is still going on.

    The time from a restored backup until sending resumed is one of them.
    """
    return tx.cached(downtimes_table, lambda: _read_downtimes(tx))


def record_back_up(tx: Transaction) -> None:
    """Record that the platform has been out of providers' reach until now."""
    tx.execute(table.update().values(back_at=tx.now))


def clock_step_while_down(tx: Transaction) -> timedelta | None:
    """Return the step that the system clock must have made since the database was last served, if it made one.

    That is a step back, which is negative, or a step forward that corrects one.
    """
    awake_at = get_awake_at(tx)
    if awake_at is None or (not tx.is_sqlite and tx.scalar(_OTHER_NODES)):
        return None
    step = real_now() - awake_at
    return step if step < -_CLOCKS_AGREE or steps_back.corrected_by(tx, Span(tx.now - step, tx.now)) else None


def clock_error(tx: Transaction) -> timedelta | None:
    """Return how far this node's clock is out, if another node is up and agrees with PostgreSQL's clock."""
    if tx.is_sqlite:
        return None
    before = real_now()
    row = tx.execute(select(func.clock_timestamp().label("now"), table.c.awake_at)).first()
    if row is None or row.awake_at is None or abs(row.awake_at - row.now) > _CLOCKS_AGREE:
        return None
    error: timedelta = min(max(row.now, before), real_now()) - row.now  # The time that the query took is no error.
    return error if abs(error) > MAX_PAUSE and tx.scalar(_OTHER_NODES) > 1 else None


def get_callback_allowlist(tx: Transaction) -> str:
    """Return ASDP_CALLBACK_ALLOW as the platform was last started with it."""
    return tx.scalar(select(table.c.callback_allow)) or ""


def allows_plain_callbacks(tx: Transaction) -> bool:
    """Return ASDP_ALLOW_PLAIN_CALLBACKS as the platform was last started with it."""
    return bool(tx.scalar(select(table.c.allow_plain_callbacks)))


def has_been_served(tx: Transaction) -> bool:
    return tx.scalar(select(table.c.id)) is not None


def is_sandbox(tx: Transaction) -> bool:
    """Return False for a live database, and for one that has never been served."""
    return bool(tx.scalar(select(table.c.sandbox)))


def require_sandbox(tx: Transaction, does: str) -> None:
    """Raise `Refused` on a live store, with a sentence that begins "only a sandbox"."""
    if not is_sandbox(tx):
        raise Refused(f"only a sandbox {does}", reasons=["not_sandbox"])


def get_back_up_at(tx: Transaction) -> datetime | None:
    """Return when the platform last came back up. During the pause after a restore, that is the present."""
    moment: datetime | None = tx.now if restores.is_paused(tx) else tx.scalar(select(table.c.back_at))
    return moment


def load_clock(tx: Transaction, clock: Clock) -> None:
    """Give `clock` the sandbox's stored setting. A live database has none."""
    if row := tx.execute(_CLOCK_SETTING).first():
        clock.adopt(ClockSetting(*row))


def reload_sandbox_clock(database: Database) -> None:
    """Read a sandbox's clock again, if another node may have moved it."""
    if database.follow_clock:
        database.quick_read(load_clock, database.clock)


def set_clock(database: Database, shown: datetime, *, speed: float, set_at: datetime | None = None) -> None:
    """Set a sandbox's clock, without running the jobs that fall due on the way."""
    unless_in_future = case((table.c.back_at <= shown, table.c.back_at))
    _store_clock(database, ClockSetting(shown, set_at or real_now(), speed), unless_in_future)


def move_clock_on(tx: Transaction, clock: Clock) -> None:
    """Move a sandbox's clock, which must be standing still, forward to the transaction's time. Call it last."""
    setting = ClockSetting(*tx.execute(_MOVE_ON, {"clock_shown": tx.now}).one())
    if tx.is_sqlite:  # The next writer does not read the stored clock, and may begin before `on_commit` is called.
        clock.show(tx.now)
    tx.on_commit.insert(0, lambda: clock.adopt(setting))


def count_clock_stops(tx: Transaction) -> int:
    """Return how often a sandbox's clock has been stopped. A jump ends once this has changed."""
    return int(tx.scalar(_CLOCK_STOPS))


def record_clock_stop(tx: Transaction) -> None:
    tx.execute(table.update().values(clock_stops=table.c.clock_stops + 1))


def count_resets(tx: Transaction) -> int:
    """Return how often a sandbox has been reset. After a reset, ids and names are used again for other rows."""
    return int(tx.scalar(_RESETS) or 0)


def record_reset(tx: Transaction, clock: Clock, *, set_at: datetime, speed: float) -> None:
    """Count a reset, and set the clock to show the transaction's time at the real time `set_at`."""
    counts = {"resets": table.c.resets + 1, "clock_turn": table.c.clock_turn + 1}
    change = table.update().values(back_at=None, **counts, **_clock_columns(ClockSetting(tx.now, set_at, speed)))
    setting = ClockSetting(*tx.execute(change.returning(*_CLOCK_COLUMNS)).one())
    tx.on_commit.insert(0, lambda: clock.adopt(setting))


@contextmanager
def until_reset(clock: Clock) -> Iterator[None]:
    """Once a sandbox has been reset, make the block's commits raise `WasReset`.

    Work that reads in one transaction and writes in another would otherwise put old results in the new store.
    """
    began = clock.resets

    def check(tx: Transaction) -> None:
        load_clock(tx, clock)
        if clock.resets != began:
            raise WasReset

    token = commit_check.set(check if clock.sandbox else None)
    try:
        yield
    finally:
        commit_check.reset(token)


def resume_at(database: Database, moment: datetime) -> None:
    """Freeze a sandbox's clock at `moment`, as if the platform had been down until then."""
    _store_clock(database, ClockSetting(moment, real_now(), speed=0), moment, was_down=True)


def record_downtime(tx: Transaction, span: Span) -> None:
    """Store a downtime, on the platform's clock. Time that only corrects a slow clock is left out."""
    span = steps_back.really_skipped(tx, span)
    tx.execute(downtimes_table.insert(), {"since": span.start, "until": span.end})


def list_ended_downtimes(tx: Transaction) -> list[Span]:
    """Return every downtime that has ended, in the order of their ends."""
    rows = tx.execute(select(downtimes_table).order_by(downtimes_table.c.until))
    return [Span(row.since, row.until) for row in rows]


def _read_downtimes(tx: Transaction) -> list[Span]:
    open_ended = [(gap.start, gap.end) for gap in restores.gaps(tx)]
    if has_been_down(tx) and (since := _last_awake(tx)):
        open_ended.append((steps_back.really_skipped(tx, Span(since, tx.now)).start, tx.now))
    so_far = [Span(start, min(end, tx.now)) for start, end in open_ended if start <= tx.now]
    return sorted([*list_ended_downtimes(tx), *so_far], key=attrgetter("end"))


def _last_awake(tx: Transaction) -> datetime | None:
    """Return what the platform's clock showed when a node last reached the database."""
    row = tx.execute(select(table)).first()
    if row is None or row.awake_at is None:
        return None
    moment: datetime = row.awake_at
    if row.sandbox:
        moment = row.clock_shown + max(moment - row.clock_set_at, timedelta(0)) * (row.clock_speed == 1)
    return moment


def _store_clock(database: Database, setting: ClockSetting, back_at: object, *, was_down: bool = False) -> None:
    change = table.update().values(back_at=back_at, clock_turn=table.c.clock_turn + 1, **_clock_columns(setting))
    with database.write() as tx:
        if setting.shown < (before := database.clock.now()):
            tx.execute(downtimes_table.delete().where(downtimes_table.c.until > setting.shown))
        elif was_down:
            record_downtime(tx, Span(before, setting.shown))
        turn, resets = tx.execute(change.returning(table.c.clock_turn, table.c.resets)).first() or (0, 0)
    database.clock.adopt(replace(setting, turn=turn, resets=resets))


def _clock_columns(setting: ClockSetting) -> dict[str, object]:
    return {"clock_shown": setting.shown, "clock_set_at": setting.set_at, "clock_speed": setting.speed}
