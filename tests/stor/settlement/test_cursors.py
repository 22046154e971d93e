"""A job that applies each pull to its own copy has what a full extract has."""

import csv
import io
import json
from collections import Counter
from contextlib import closing
from dataclasses import replace
from datetime import date
from decimal import Decimal

import pyarrow.parquet as pq
import pytest

from asdp.core.backup import restores
from asdp.core.db import installation, staging, table_versions
from asdp.core.errors import Refused
from asdp.core.files import cursors, pulls
from asdp.core.files.extracts import ExtractFormat, ExtractScope, write_extract
from asdp.runs.service import create_run
from asdp.stor.awards.repository import awards_table
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.metering import repository as metering_repository
from asdp.stor.metering.repository import Reading
from asdp.stor.rules.dispatch import DispatchState
from asdp.stor.settlement import jobs
from asdp.stor.settlement.extracts import EXTRACTS, RUN_EXTRACTS, list_extracts
from asdp.stor.settlement.repository import record_hashes, retention
from asdp.stor.settlement.rules import contract_day
from asdp.stor.settlement.service import day_versions, kept_days
from asdp.stor.settlement.service.settlement_runs import StorRunSource
from asdp.time.span import DAY, HOUR, MINUTE, Span
from tests.support.random_history import CONTRACTS, RandomHistory

FIRST = date(2026, 3, 27)
READERS = {
    "csv": lambda content: list(csv.DictReader(io.StringIO(content.decode()))),
    "json": lambda content: json.loads(content, parse_float=Decimal),
    "parquet": lambda content: pq.read_table(io.BytesIO(content)).to_pylist(),
}


class Job:
    """Keeps a copy of an extract, as the manual says to."""

    def __init__(self, name, scope, form="csv", caller="job"):
        self.name, self.scope, self.form, self.caller = name, scope, form, caller
        self.cursor, self.copy = "start", []

    def write(self, database, **options):
        return write_extract(database, list_extracts(), self.name, self.scope, ExtractFormat(self.form), **options)

    def pull(self, database):
        """Return the names of the parts that came."""
        origins = []
        chunks = self.write(database, cursor=self.cursor, caller=self.caller, on_start=origins.append)
        rows = READERS[self.form](b"".join(chunks))
        parts = {row["part"] for row in rows}
        self.copy = [row for row in self.copy if row["part"] not in parts]
        self.copy += [row for row in rows if row.pop("removed") in (False, "false")]
        self.cursor = origins[0].cursor
        return parts

    def check(self, database, *, against=None):
        parts = self.pull(database)
        full = READERS[self.form](b"".join(self.write(against or database)))
        copied = Counter(tuple(row.items())[:-1] for row in self.copy)
        assert copied == Counter(tuple(row.items()) for row in full), (self.name, self.scope)
        return parts


@pytest.fixture
def database(open_node):
    return open_node()


def finished_history(database, days=2):
    """Return a history in which every contract has an award and a file on each day, and a job for its payments."""
    history = RandomHistory(0, FIRST, days=days)
    installation.set_clock(database, history.span.end + 3 * DAY, speed=0)
    with database.write() as tx:
        history.register(tx)
        for name in CONTRACTS:
            for day in history.days:
                history.file(tx, name, day)
    return history, Job("volumes", ExtractScope(FIRST, FIRST + days * DAY))


def count_calculated(monkeypatch):
    calculated, calculate = [], kept_days.CalculatedDay
    monkeypatch.setattr(kept_days, "CalculatedDay", lambda day: calculated.append(day) or calculate(day))
    return calculated


class History(RandomHistory):
    KINDS = (*RandomHistory.EDITS, "season", "late_readings", "staged_award", "restore", "run", "retention", "time")

    def late_readings(self, tx, name, _):
        span = Span(tx.now - 20 * MINUTE, tx.now)
        metering_repository.save_replaced_readings(
            tx, [(Reading(span.start, name, Decimal(1), tx.now), Reading(span.start, name, Decimal(2), tx.now))]
        )
        self.readings(tx, name, span)

    def staged_award(self, tx, name, day):
        """Add an award as an import does, which the next change shows."""
        tx.execute(staging.unfinished_table.insert().values(id=1))
        terms = {"version": 99, "mw": 7, "availability_price": 1, "received": tx.now, "import_id": 1}
        tx.execute(awards_table.insert().values(contract_id=name, day=day.date, **terms))

    def restore(self, tx, *_):
        restores.pause(tx, backup_made_at=tx.now, lost_from=tx.now, numbers_used={})

    def change(self, database, kind):
        database.commit(lambda tx: tx.execute(staging.unfinished_table.delete()))
        if kind == "run":
            create_run(database, [StorRunSource()], FIRST, FIRST, note="", actor="tests")
        elif kind == "retention":
            list(retention.delete_before(database, self.span.end))
        elif kind != "time":
            database.commit(self.edit, kind)


@pytest.mark.parametrize("seed", range(2))
def test_a_copy_equals_a_full_extract_after_any_change(open_node, seed):
    keeping, other = open_node(), open_node()
    cache = kept_days.start_keeping(keeping)
    history = History(seed, FIRST, days=2)
    chance, now = history.chance, history.days[1].start

    def set_clock():
        for database in (keeping, other):
            installation.set_clock(database, now, speed=0)

    set_clock()
    other.commit(history.fill, 4)
    history.change(other, "run")
    whole = ExtractScope(FIRST, FIRST + 2 * DAY)
    scopes = [whole, replace(whole, provider="acme"), replace(whole, provider="rival"), replace(whole, contract="A")]
    small = replace(whole, contract="B")
    all_jobs = [
        Job(name, small if name == "settlement_metering" else chance.choice(scopes), chance.choice(list(READERS)))
        for name in EXTRACTS
    ]
    all_jobs.append(Job(chance.choice(list(RUN_EXTRACTS)), replace(small, last=FIRST, run="latest")))
    sent = 0
    for kind in chance.sample(history.KINDS, len(history.KINDS)):
        now += chance.randint(1, 12) * HOUR
        set_clock()
        history.change(other, kind)
        if chance.random() < 0.3:
            keeping.query(jobs.keep_days, *keeping.query(jobs.choose_recent, cache))
        for job in chance.sample(all_jobs, 4):
            sent += bool(job.check(chance.choice([keeping, other]), against=other))
    for job in all_jobs:
        job.check(keeping, against=other)
        assert job.pull(other) == set(), job.name
    assert sent > 10


def test_an_amended_file_sends_its_contracts_two_dates_and_no_change_calculates_nothing(database, monkeypatch):
    history, job = finished_history(database)
    assert len(job.check(database)) == 9
    database.commit(history.file, "B", history.days[0])
    assert job.check(database) == {"2026-03-27/B", "2026-03-28/B"}
    calculated = count_calculated(monkeypatch)
    assert (job.pull(database), calculated) == (set(), [])


@pytest.mark.parametrize("form", READERS)
def test_rows_that_go_to_another_provider_are_removed(database, form):
    history, job = finished_history(database)
    job.scope, job.form = replace(job.scope, provider="acme"), form
    job.check(database)
    database.commit(history._add_version, "C", history.days[1].start, "rival", history.days[-1].date)
    assert job.check(database) == {"2026-03-28/C", "2026-03-29/C"}
    assert "2026-03-29/C" not in {row["part"] for row in job.copy}


def test_a_write_to_any_table_that_is_hashed_is_noticed(database):
    with database.read() as tx, table_versions.recording_reads(tx.connection, names := set()):
        record_hashes.hash_by_date(tx, ["A"], FIRST, FIRST, [])
    assert names == set(record_hashes._table_names())


def test_readings_that_retention_deletes_are_removed(database):
    history, job = finished_history(database)
    noon = history.days[0].start + 7 * HOUR
    database.commit(metering_repository.add_readings, [Reading(noon + MINUTE, "A", Decimal(1), noon)])
    job.name = "rtm"
    assert job.check(database) == {"2026-03-27/2026-03-27T12:00:00Z"}
    list(retention.delete_before(database, history.span.end))
    assert (len(job.check(database)), job.copy) == (1, [])


def test_figures_that_time_alone_changes_are_sent(database):
    history, job = finished_history(database)
    with database.write() as tx:
        history.add_dispatch(tx, "A", history.span.start + HOUR, history.span.start + 2 * HOUR)
        failed = replace(dispatch_repository.get_latest(tx, "A"), start_accepted=False, state=DispatchState.FAILED)
        late = replace(failed.instruction, stamp=tx.now, outcome=None, outcome_at=None)
        dispatch_repository.save_dispatch(tx, replace(failed, instruction=late, ceased=None))
    job.name = "performance"
    job.check(database)
    installation.set_clock(database, history.span.end + 4 * DAY, speed=0)
    assert job.check(database) == {"2026-03-27/A"}


def test_a_range_can_move_and_the_dates_that_it_leaves_are_remembered(database):
    history, job = finished_history(database)
    whole, job.scope = job.scope, replace(job.scope, last=FIRST)
    assert len(job.pull(database)) == 3
    database.commit(history.file, "B", history.days[0])
    job.scope = replace(whole, first=FIRST + DAY)
    assert {part[:10] for part in job.pull(database)} == {"2026-03-28", "2026-03-29"}
    job.scope = whole
    assert job.check(database) == {"2026-03-27/B"}


@pytest.mark.parametrize("raised", [(pulls, "RELEASE", "9.0"), (day_versions, "MODEL_VERSION", 9)])
def test_a_release_with_other_rules_hides_no_change(database, monkeypatch, raised):
    def calculate_metering(inputs):
        volumes, means = calculate(inputs)
        volumes.millionths[20] += inputs.contract_id == "A"
        return volumes, means

    _, job = finished_history(database)
    job.pull(database)
    calculate = contract_day.calculate_metering
    monkeypatch.setattr(contract_day, "calculate_metering", calculate_metering)
    monkeypatch.setattr(*raised)
    assert job.check(database) == {"2026-03-27/A", "2026-03-28/A"}


def test_a_transaction_that_began_before_a_pull_and_commits_after_it_is_not_missed(database, open_node):
    if database.is_sqlite:
        pytest.skip("SQLite has one writer")
    history, volumes = finished_history(database)
    both = [volumes, Job("declarations", volumes.scope)]
    with open_node().write() as slow:
        for edit in (history.file, history.declare):
            edit(slow, "A", history.days[0])
            slow.flush()
            database.commit(edit, "B", history.days[0])  # It has a higher id, and commits first.
        for job in both:
            job.check(database)
    assert [job.check(database) for job in both] == [{"2026-03-27/A", "2026-03-28/A"}, {"2026-03-27/A"}]


def test_what_commits_during_a_pull_comes_in_the_next(database):
    history, job = finished_history(database)
    origins = []
    chunks = job.write(database, cursor="start", on_start=origins.append)
    next(chunks)
    database.commit(history.file, "B", history.days[0])
    list(chunks)
    job.cursor = origins[0].cursor
    assert job.pull(database) == {"2026-03-27/B", "2026-03-28/B"}


def refusal(job, database):
    with pytest.raises(Refused) as raised:
        job.pull(database)
    return raised.value.reasons


def test_a_cursor_is_refused_for_another_request_or_if_its_file_was_not_read_to_the_end(database):
    _, job = finished_history(database)
    job.pull(database)
    others = [Job("payments", job.scope), Job("volumes", replace(job.scope, contract="A"))]
    for other in (*others, Job("volumes", replace(job.scope, provider="acme"))):
        other.cursor = job.cursor
        assert refusal(other, database) == ["wrong_cursor"]
    other.cursor = "new"
    with pytest.raises(Refused, match="or begin with the cursor 'start'"):
        other.pull(database)
    origins = []
    with closing(job.write(database, cursor=job.cursor, on_start=origins.append)) as chunks:
        next(chunks)
    job.cursor = origins[0].cursor
    assert refusal(job, database) == ["unknown_cursor"]


def test_a_pull_can_be_repeated_until_its_cursor_expires(database, monkeypatch):
    history, job = finished_history(database)
    job.pull(database)
    used = job.cursor
    database.commit(history.file, "B", history.days[0])
    parts, job.cursor = job.pull(database), used
    assert job.pull(database) == parts != set()
    later = cursors.real_now() + 8 * DAY
    monkeypatch.setattr(cursors, "real_now", lambda: later)
    job.check(database)
    job.cursor = used
    assert refusal(job, database) == ["unknown_cursor"]


@pytest.mark.parametrize("provider", ["acme", "rival"])
def test_a_repeated_pull_undoes_what_the_last_one_sent_if_that_has_changed_back(database, provider):
    history, job = finished_history(database)
    job.scope = replace(job.scope, provider=provider)
    job.check(database)
    saved, start, last = job.cursor, history.days[1].start, history.days[-1].date
    for holder in ("rival", "acme"):
        database.commit(history._add_version, "C", start, holder, last)
        job.cursor = saved  # The job has loaded its last pull, and stopped before it could save the cursor.
        assert job.check(database) == {"2026-03-28/C", "2026-03-29/C"}
    assert job.pull(database) == set()


def test_a_busy_job_pushes_out_only_its_callers_used_cursors(database, monkeypatch):
    _, busy = finished_history(database, days=1)
    monkeypatch.setattr(cursors, "MAX_BYTES_EACH", 3 * cursors._MIN_BYTES)
    monthly, others = Job("awards", busy.scope), [Job("awards", busy.scope, caller="other") for _ in range(3)]
    for job in (monthly, *others, *[busy] * 6):
        job.pull(database)
    callers = database.query(lambda tx: Counter(row.caller for row in tx.execute(cursors.table.select())))
    assert callers == {"job": 3, "other": 3}
    assert monthly.pull(database) == set()
