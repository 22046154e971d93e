"""Who may call the Insights API, its limits, and how it sends a long reply."""

import json
import re
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest import mock

from asdp.core.auth import tokens
from asdp.core.auth.permissions import STAFF, Role
from asdp.core.concurrency import priority
from asdp.core.errors import Unavailable
from asdp.insights import application
from asdp.reporting import reading
from asdp.reporting.repository import publications, report_parts
from asdp.reporting.repository.publications import ReportDraft
from asdp.time.days import SettlementDay
from asdp.time.span import DAY as ONE_DAY
from tests.support.insights import call
from tests.support.platform import InProcess
from tests.support.xml import DAY, LOGIN, z

PATHS = [re.sub("{.*?}", "1", route.path[1:]) for route in application.ROUTES]


@contextmanager
def live(settings, **changes):
    platform = InProcess(settings.model_copy(update=changes), sandbox=False)
    try:
        yield platform
    finally:
        platform.stop()


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def test_a_live_store_needs_a_staff_token_on_every_route(settings, migrated):
    with live(settings) as platform:
        platform.add_provider()
        provider = platform.database.commit(tokens.create, "theirs", Role.PROVIDER, party=LOGIN[0], actor="tests")
        for headers, status in ((None, 401), (bearer("asdp_guess"), 401), (bearer(provider), 403)):
            assert {call(platform, path, headers=headers).status_code for path in PATHS} == {status}
        assert platform.request("GET", "/BMRS/API/V1/datasets/INDO").status_code == 401
        for role in (role for role in STAFF if role is not Role.ADMIN):
            assert call(platform, "datasets/INDO", headers=bearer(platform.new_token(role))).json() == {"data": []}


def test_a_setting_opens_a_live_store_and_only_this_api(settings, migrated):
    with live(settings, insights_open=True) as platform:
        assert call(platform, "datasets/INDO").json() == {"data": []}
        assert platform.request("GET", "/api/v1/publications").status_code == 401
        with mock.patch.object(reading, "read_latest", side_effect=Unavailable("no route to db.internal")):
            reply = call(platform, "datasets/INDO")
        assert (reply.status_code, reply.json()["detail"]) == (503, "the store cannot be used")


def test_each_caller_has_a_rate_limit(settings, migrated):
    with mock.patch.object(application, "REQUESTS_A_MINUTE", 3), live(settings, insights_open=True) as platform:
        *allowed, refused = (call(platform, "datasets/INDO") for _ in range(4))
        assert [reply.status_code for reply in allowed] == [200] * 3
        assert (refused.status_code, refused.headers["Retry-After"]) == (429, "60")
        assert refused.json()["detail"] == "127.0.0.1 has made 3 requests this minute, which is the limit"
        assert call(platform, "datasets/INDO", headers=bearer(platform.token)).ok


def test_a_slow_read_runs_in_the_background_and_limits_only_its_own_caller(platform):
    begun, released, priorities = threading.Event(), threading.Event(), []

    def stall(*_):
        priorities.append(priority._priority.get())
        begun.set()
        released.wait(30)
        return []

    with (
        mock.patch.object(application, "MAX_OPEN_EACH", 1),
        mock.patch.object(reading, "read_latest", stall),
        ThreadPoolExecutor(1) as pool,
    ):
        slow = pool.submit(call, platform, "datasets/INDO")
        assert begun.wait(30)
        assert call(platform, "datasets/SEL").status_code == 429
        assert call(platform, "datasets/SEL", headers=bearer(platform.token)).ok
        with mock.patch.object(application, "MAX_OPEN", 1):
            assert call(platform, "datasets/SEL", headers=bearer(platform.token)).status_code == 503
        released.set()
        assert slow.result().ok
    assert priorities == [priority.Priority.BACKGROUND]


def publish_a_day(tx, day, units):
    for number, period in enumerate(day.periods, 1):
        times = {"settlementDate": str(day), "settlementPeriod": number, "timeFrom": z(period.start)}
        row = times | {"timeTo": z(period.end), "levelFrom": 1, "levelTo": 2}
        text = json.dumps([row | {"nationalGridBmUnit": f"U-{unit}"} for unit in range(units)], separators=",:")
        report_parts.save(tx, [part := report_parts.make_part(text, units)])
        names = {"dataset": "PN", "recipient": "BMRA", "stage": "gate_closure", "subject": f"{day}/{number}"}
        publications.publish(tx, [ReportDraft(**names, due=tx.now, rows=report_parts.to_stored([part]))])


def test_a_long_reply_is_streamed_whole_in_little_memory(platform):
    day, units = SettlementDay(DAY - 2 * ONE_DAY), 2000
    platform.database.commit(publish_a_day, day, units)
    path = f"/bmrs/api/v1/datasets/PN/stream?from={day}&to={day + 1}"
    whole = platform.request("GET", path)
    assert whole.headers["Transfer-Encoding"] == "chunked"
    expected = [(period, f"U-{unit}") for period in range(1, 49) for unit in range(units)]
    assert [(row["settlementPeriod"], row["bmUnit"]) for row in whole.json()] == expected
    tracemalloc.start()
    try:
        size = sum(map(len, platform.request("GET", path, stream=True).iter_content(100_000)))
        assert tracemalloc.get_traced_memory()[1] < size / 2
    finally:
        tracemalloc.stop()
