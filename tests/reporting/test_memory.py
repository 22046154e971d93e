"""A day's bid-offer data for a large fleet is tens of megabytes, so few publications may be in memory at once."""

import tracemalloc

from asdp.reporting.repository import publications
from asdp.reporting.repository.publications import ReportDraft

MEGABYTE = 1_000_000


def draft(tx, text):
    return ReportDraft(dataset="BOD", recipient="SAA", stage="day_end", subject="day", due=tx.now, rows=f'["{text}"]')


def most_memory(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_large_publications_are_read_a_few_at_a_time_and_old_versions_not_at_all(platform):
    store, letters = platform.database, "abcdefghijkl"
    store.commit(lambda tx: publications.publish(tx, [draft(tx, each * MEGABYTE) for each in letters]))

    page = store.query(publications.list_after, 0, limit=100, dataset="BOD", recipient=None)
    assert 0 < sum(len(each.rows) for each in page) < 4 * MEGABYTE
    assert "".join(each["rows"][0][0] for each in platform.get("/publications?dataset=BOD")) == letters
    assert [each["version"] for each in platform.get("/publications?dataset=BOD&limit=5")] == [1, 2, 3, 4, 5]

    latest, used = most_memory(lambda: store.query(publications.latest_rows, "BOD", ["day"]))
    assert (latest["day"][2], used < 6 * MEGABYTE) == ("l", True)
    _, used = most_memory(lambda: store.commit(lambda tx: publications.publish(tx, [draft(tx, "m")])))
    assert used < 6 * MEGABYTE
    assert store.query(publications.latest_summaries)["BOD", "SAA", "day_end"].version == 13
