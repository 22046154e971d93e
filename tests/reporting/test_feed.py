"""A job that asks for the publications after the last that it has misses none."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from sqlalchemy import text

from asdp.core.db.connect import open_database
from asdp.reporting.repository import publications
from asdp.reporting.repository.publications import ReportDraft

WAITING = text("SELECT count(*) FROM pg_locks WHERE NOT granted")


@pytest.fixture
def database(settings, migrated):
    with closing(open_database(settings)) as opened:
        yield opened


def publish(tx, subject):
    draft = ReportDraft(dataset="TEST", recipient="BMRA", stage="", subject=subject, due=tx.now, rows="[]")
    publications.publish(tx, [draft])


def test_a_later_publication_cannot_appear_before_one_that_is_still_to_commit(database):
    def list_feed():
        listed = database.query(publications.list_after, 0, limit=9, dataset=None, recipient=None)
        return [publication.subject for publication in listed]

    if database.is_sqlite:
        pytest.skip("SQLite has one writer")
    with ThreadPoolExecutor() as pool:
        with database.write() as slow:
            publish(slow, "slow")
            quick = pool.submit(database.commit, publish, "quick")
            while not (quick.done() or slow.scalar(WAITING)):
                time.sleep(0.01)
            assert list_feed() == []
        quick.result()
    assert list_feed() == ["slow", "quick"]
