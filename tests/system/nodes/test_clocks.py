"""One clock among several steps."""

from datetime import datetime

from asdp.core import clock
from asdp.time.span import HOUR
from asdp_scheduler.lease import LEASE_S, Lease
from tests.support.nodes import new_store, readiness
from tests.support.platform import Subprocess
from tests.support.provider import soon


def test_a_node_whose_clock_alone_has_stepped_stands_aside_until_it_is_right(postgres, start, tmp_path, monkeypatch):
    class Behind(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) - HOUR

    store = new_store(postgres, tmp_path / "store")
    here, there = start(store, sandbox=False, run_scheduler=True), Subprocess(store)
    try:
        with monkeypatch.context() as patch:
            patch.setattr(clock, "datetime", Behind)
            soon(lambda: "behind the other nodes" in here.request("GET", "/readyz").text)
            assert (here.api("GET", "/units").status_code, readiness(there)) == (503, 200)
        soon(lambda: readiness(here) == 200)
        assert there.get("/alarms") == []
    finally:
        there.kill()


def test_a_dead_nodes_lease_does_not_outlast_a_step_back_of_redis_clock(redis):
    from redis import Redis

    with Redis.from_url(redis.url) as client:
        client.set("timers", "a dead node", ex=3600 + LEASE_S)
        Lease(client, "timers", is_healthy=lambda: True).renew()
        assert 0 < client.ttl("timers") <= LEASE_S
