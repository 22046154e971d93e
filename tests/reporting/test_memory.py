"""A day's bid-offer data for a large fleet is tens of megabytes, so few publications may be in memory at once."""

import json
import tracemalloc
from contextlib import closing
from dataclasses import replace
from itertools import chain
from unittest import mock

from asdp.core.db.connect import open_database
from asdp.reporting import service
from asdp.reporting.repository import pending_reports, publications, report_parts
from asdp.reporting.repository.publications import ReportDraft
from asdp.time.span import NEVER
from tests.core.db.test_upgrading import as_it_is, make_earlier
from tests.support.commands import asdp, environment
from tests.support.visitor import Visitor, words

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


def publish_in_parts(tx, *arrays):
    parts = [
        report_parts.make_part(json.dumps(array, ensure_ascii=False, separators=",:"), len(array)) for array in arrays
    ]
    report_parts.save(tx, parts)
    publications.publish(tx, [replace(draft(tx, ""), rows=report_parts.to_stored(parts))])


def test_a_report_in_parts_is_read_a_few_parts_at_a_time(platform):
    arrays = [[{"letter": letter * 1000}] * 500 for letter in "abcdefghijklmnopqrstuvwxyz"]
    platform.database.commit(publish_in_parts, *arrays)
    publication = platform.database.query(publications.get_publication, 1)
    size, used = most_memory(lambda: sum(map(len, service.stream_rows(platform.database, publication))))
    assert (size > 13 * MEGABYTE, used < 8 * MEGABYTE) == (True, True)

    viewer = Visitor(platform, platform.add_user("viewer"))
    rows = list(chain(*arrays))
    assert platform.get("/publications")[0]["rows"] == viewer.get("bm/publications/1/rows").json() == rows
    assert "The first 986 rows" in words(viewer.get("bm/publications/1"))
    [heading] = platform.get("/publications?rows=false")
    assert (heading["row_count"], "rows" in heading) == (13_000, False)


def test_the_same_rows_make_no_new_version_however_they_are_divided(platform):
    store = platform.database
    store.commit(lambda tx: publications.publish(tx, [replace(draft(tx, ""), rows='["£",2,3]')]))
    for arrays in ([["£", 2, 3]], [["£"], [], [2, 3]], [["£"], [2, 4]], [["£", 2], [4]], [[]]):
        store.commit(publish_in_parts, *arrays)
    assert [each["rows"] for each in platform.get("/publications")] == [["£", 2, 3], ["£", 2, 4], []]


def test_an_upgrade_divides_the_long_reports(settings):
    rows = [{"levelFrom": number, "nationalGridBmUnit": "A" * 500} for number in range(5000)]
    array = json.dumps(rows, separators=",:")
    with as_it_is(make_earlier(settings)) as tx:
        names = {"dataset": "PN", "recipient": "SAA", "stage": "day_end", "subject": "day"}
        tx.execute(publications.table.insert().values(id=1, version=1, due=NEVER, published=NEVER, rows=array, **names))
    with closing(open_database(settings)) as store:
        publication = store.query(publications.get_publication, 1)
        assert (len(publication.rows) < 1000, report_parts.count_rows(publication.rows)) == (True, 5000)
        assert "".join(service.stream_rows(store, publication)) == array


def test_the_command_lists_headings_without_fetching_rows_and_prints_json_as_ascii(platform):
    rows = [{"note": "£\x9b\N{FIRE}"}, {"note": ""}]
    platform.database.commit(publish_in_parts, rows[:1], rows[1:])
    env = environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token)
    with mock.patch.object(report_parts, "to_pieces", side_effect=AssertionError):
        assert [line.split()[-1] for line in asdp("publications", env=env).stdout.splitlines()] == ["Rows", "2"]
    printed = asdp("publications", "--json", env=env).stdout
    assert (printed.isascii(), json.loads(printed)[0]["rows"]) == (True, rows)


def test_large_events_are_published_a_few_in_each_transaction(platform):
    def post(tx):
        for subject in "abcde":
            pending_reports.post_event(tx, "SYSWARN", subject, [{"warningText": subject * 600_000}])

    with mock.patch.object(publications, "publish", wraps=publications.publish) as publish:
        platform.database.commit(post)
    assert (publish.call_count, [each["subject"] for each in platform.get("/publications")]) == (3, list("abcde"))
