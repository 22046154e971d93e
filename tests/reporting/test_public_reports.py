import pytest

from asdp.reporting.repository import public_reports, publications
from asdp.time.span import LONG_AGO, NEVER, Span

pytestmark = pytest.mark.one_store


def test_the_work_of_listing_public_reports_grows_in_proportion_to_their_number(platform):
    def count_steps(tx, dataset, count):
        same = {"dataset": dataset, "recipient": "BMRA", "stage": "event", "version": 1, "rows": "[]"}
        rows = [same | {"subject": str(number), "due": tx.now, "published": tx.now} for number in range(count)]
        tx.execute(publications.table.insert(), rows)
        steps, connection = [], tx.connection.connection.driver_connection
        connection.set_progress_handler(lambda: steps.append(1), 100)
        assert len(public_reports.list_published(tx, dataset, Span(LONG_AGO, NEVER))) == count
        connection.set_progress_handler(None, 0)
        return len(steps)

    with platform.database.write() as tx:
        assert count_steps(tx, "MANY", 1000) < 20 * count_steps(tx, "FEW", 100)
