"""Two nodes on one PostgreSQL and one Redis."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from copy import copy

import pytest
from pydantic import SecretStr

from asdp import app
from asdp.core.auth import authenticators, tokens
from asdp.core.db import engines, installation
from asdp.core.errors import Invalid, Unavailable
from asdp.core.monitoring import health
from asdp.core.outbox import repository as outbox_repository
from asdp.core.outbox import worker
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.endpoints.outbound import StorDeliveryPolicy
from asdp.tools.cluster.servers import Node
from asdp_scheduler import lease
from tests.support.nodes import metric, new_store, readiness
from tests.support.platform import fault, ok
from tests.support.provider import soon
from tests.support.unit import Unit
from tests.support.xml import DAY, LOGIN, MORNING, at, seconds, window


@pytest.fixture
def store(postgres, redis, tmp_path, monkeypatch):
    monkeypatch.setattr(app, "_LINGER_S", 0)
    return new_store(postgres, tmp_path / "store", redis)


@pytest.fixture
def pair(store, start, provider):
    """One unit that is ready to be dispatched, as seen through each node. The first has the lease."""
    first = start(store, run_scheduler=True)
    first.go_to(at("12:00", -1))
    first.add_provider()
    here = Unit(first, provider)
    here.declare(window(MORNING, 10, 150))
    there = copy(here)
    there.platform = start(store, run_scheduler=True)
    first.go_to(at("07:00"))
    ok(here.meter())
    return here, there


def run_timers(*units):
    return [metric(unit.platform, "asdp_runs_timers") for unit in units]


def falls_silent_and_is_nacked(unit):
    ok(unit.meter())
    return unit.next("RealtimeMeteringNack", lambda: unit.platform.put_clock_at(unit.platform.now + seconds(121)))


def test_any_node_takes_any_message_on_the_one_clock(pair):
    here, there = pair
    assert there.platform.now == at("07:00")
    dui = here.dispatch()["DUI"]
    ok(there.confirm(dui, "START"))
    there.platform.go_to(at("07:05"))
    assert (here.platform.now, here.state) == (at("07:05"), "running")
    there.cease()
    ok(here.confirm(dui, "STOP"))
    here.platform.wait()
    assert (there.state, here.instructions) == ("recovering", [("START", dui), ("STOP", dui)])


def test_jumps_made_on_both_nodes_at_once_add_up(pair):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda unit: unit.platform.wait(10), pair * 3))
    assert [unit.platform.now for unit in pair] == [at("07:01")] * 2


def test_of_two_dispatches_made_at_once_on_two_nodes_one_is_sent(pair):
    with ThreadPoolExecutor(2) as pool:
        statuses = sorted(pool.map(lambda unit: unit.command("dispatch").status_code, pair))
    pair[1].platform.wait()
    assert (statuses, len(pair[0].instructions)) == ([202, 409], 1)


@pytest.mark.parametrize("told_by", ["Redis", "its next look"])
def test_a_rotated_password_stops_working_on_the_other_node(pair, redis, monkeypatch, told_by):
    here, there = pair
    if told_by == "Redis":
        monkeypatch.setattr(authenticators, "FRESH_FOR_S", 3600)
    else:
        redis.kill()
    ok(there.meter())
    here.platform.add_provider((LOGIN[0], "second"))
    soon(lambda: not there.meter().ok)
    assert fault(there.meter()) == "Invalid username or password"


def test_a_new_password_works_on_the_other_node_at_once_even_without_redis(pair, redis, monkeypatch):
    here, there = pair
    monkeypatch.setattr(authenticators, "FRESH_FOR_S", 3600)
    redis.kill()
    ok(there.meter())
    here.platform.add_provider((LOGIN[0], "second"))
    ok(there.meter(login=(LOGIN[0], "second")))


def test_a_revoked_token_stops_working_on_the_other_node_at_once(pair):
    here, there = pair
    token = here.platform.new_token("viewer")
    ok(there.platform.api("GET", "/units", token=token))
    here.platform.database.commit(tokens.revoke, "test viewer", actor="tests")
    assert there.platform.api("GET", "/units", token=token).status_code == 401


def test_one_node_runs_the_timers_and_hands_them_on_when_it_stops(pair):
    here, there = pair
    assert run_timers(here, there) == [1, 0]
    here.platform.stop()
    assert falls_silent_and_is_nacked(there)["ErrorCode"] == "RTM_Error1"


def test_the_timers_pass_on_from_a_node_that_stops_renewing_its_lease(pair, monkeypatch):
    here, there = pair
    monkeypatch.setattr(lease.Lease, "release", lambda self: setattr(self, "held", False))
    monkeypatch.setattr(here.platform.parts.health, "_check", lambda: 1 / 0)
    soon(lambda: run_timers(here, there) == [0, 1])


@pytest.mark.parametrize("fate", ["kill", "pause"])
def test_without_redis_dispatch_timers_and_metering_go_on(pair, redis, fate):
    here, there = pair
    getattr(redis, fate)()
    soon(lambda: run_timers(here, there) == [1, 1] and metric(there.platform, "asdp_redis_up") == 0)
    dui, nacks = there.run(), len(there.got("RealtimeMeteringNack"))
    falls_silent_and_is_nacked(there)
    here.platform.wait()
    assert (here.instructions, len(there.got("RealtimeMeteringNack"))) == ([("START", dui)], nacks + 1)
    redis.resume()
    redis.start()
    soon(lambda: sum(run_timers(here, there)) == 1 and metric(there.platform, "asdp_redis_up") == 1)


def test_two_stores_that_share_a_redis_each_have_their_timers_run(store, start, postgres, redis, tmp_path):
    nodes = [start(each, run_scheduler=True) for each in (store, new_store(postgres, tmp_path / "store", redis))]
    assert [metric(node, "asdp_runs_timers") for node in nodes] == [1, 1]


def test_a_node_that_joins_is_no_comeback_and_one_that_starts_alone_is(pair, store, start):
    here, there = pair
    assert there.platform.database.query(installation.get_back_up_at) is None
    here.platform.stop()
    there.platform.stop()
    assert start(store).database.query(installation.get_back_up_at) == at("07:00")


def test_a_transaction_that_a_paused_node_has_left_open_is_ended_so_that_a_cease_goes(pair, monkeypatch):
    here, there = pair
    dui = here.run()
    monkeypatch.setattr(health, "STALLED_AFTER_S", 0.2)

    def hold_while_the_other_ceases(tx):
        contract_repository.get_contract(tx, here.id, lock=True)
        dispatch_service.hold(tx, here.id, actor="tests", note="")
        assert there.cease("emergency")["DUI"] == f"E-{dui}"

    with pytest.raises(Unavailable):
        here.platform.database.commit(hold_while_the_other_ceases)
    assert "held" not in here.view["reasons"]


def test_one_locked_contract_holds_up_no_others_cease_or_nack(pair, monkeypatch):
    here, there = pair
    monkeypatch.setattr(health, "STALLED_AFTER_S", 3600)
    locked, dui = Unit(here.platform, here.provider, "U-2"), here.run()
    here.provider.hangs("AvailabilityConfirmation")
    locked.declare(window(MORNING, 0))
    with here.platform.database.write() as tx:
        contract_repository.get_contract(tx, locked.id, lock=True)
        here.provider.released.set()
        assert there.cease("emergency")["DUI"] == f"E-{dui}"
        falls_silent_and_is_nacked(here)
    soon(lambda: locked.got("RealtimeMeteringNack"))


def test_a_command_that_times_out_on_a_lock_does_not_put_off_anybodys_nack(store, start, provider, monkeypatch):
    monkeypatch.setattr(engines, "LOCK_WAIT_S", 0.1)
    (platform := start(store)).add_provider()
    unit = Unit(platform, provider)
    with platform.database.write() as tx:
        contract_repository.get_contract(tx, unit.id, lock=True)
        assert unit.command("hold").status_code == 503
    assert (readiness(platform), platform.database.query(installation.get_back_up_at)) == (200, None)


def test_a_start_that_could_not_be_prepared_is_not_sent_behind_its_stop(pair, monkeypatch):
    here, _ = pair
    failures, prepare = [], StorDeliveryPolicy.prepare

    def failing_on_a_start(delivery, tx, item):
        if item.fields.get("Instruction") == "START" and not here.instructions:
            failures.append(item)
            raise RuntimeError
        return prepare(delivery, tx, item)

    monkeypatch.setattr(StorDeliveryPolicy, "prepare", failing_on_a_start)
    dui = ok(here.command("dispatch"))["dui"]
    soon(lambda: failures)
    here.cease("emergency")
    here.platform.database.commit(lambda tx: tx.execute(outbox_repository.table.update().values(retry_at=None)))
    soon(lambda: here.platform.log(verdict="withheld"))
    assert here.instructions == [("STOP", f"E-{dui}")]


def test_a_start_whose_lease_has_lapsed_does_not_leave_and_so_may_be_tried_again(pair, monkeypatch):
    here, _ = pair
    with monkeypatch.context() as paused:
        paused.setattr(worker, "_SURE_FOR_S", -1)
        dui = ok(here.command("dispatch"))["dui"]
        entry = soon(lambda: here.platform.log(service="Instruction", verdict="undelivered"))[0]
        assert ("lost touch with the store" in entry["why"], here.instructions) == (True, [])
    assert soon(lambda: here.instructions) == [("START", dui)]


def test_one_settlement_run_is_made_at_a_time_across_nodes(pair):
    here, there = pair
    here.platform.put_clock_at(at("12:00", 1))
    body = {"from": str(DAY), "to": str(DAY)}
    with here.platform.database.try_lock("settlement run") as alone:
        assert (alone, there.platform.api("POST", "/runs", body).status_code) == (True, 503)
    ok(there.platform.api("POST", "/runs", body))


def test_nodes_that_start_together_on_an_empty_database_all_come_up(postgres, tmp_path):
    variables = {"ASDP_DATABASE_URL": postgres.create_database("together"), "ASDP_SECRET_KEY": "k" * 32}
    nodes = [Node(tmp_path, variables, name=f"node {number}") for number in range(3)]
    with ExitStack() as stack:
        for node in nodes:
            node.start(wait=False)
            stack.callback(node.stop)
        for node in nodes:
            node.start()
        assert [node.log.read_text().count("\n") for node in nodes] == [1, 1, 1]


def test_a_redis_url_that_is_none_is_named_without_its_password(store, start):
    with pytest.raises(Invalid, match="ASDP_REDIS_URL must look like") as refusal:
        start(store.model_copy(update={"redis_url": SecretStr("http://:s3cret@127.0.0.1")}))
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize("jumping", [1, 2])
def test_a_jump_on_one_node_is_stopped_through_the_other_and_so_is_one_that_waits(pair, jumping):
    here, there = nodes = [unit.platform for unit in pair]
    ok(pair[0].edit(end_date="2060-01-01"))  # Its gates make a jump long.
    with ThreadPoolExecutor(2) as pool:
        jumps = [pool.submit(node.api, "POST", "/clock", {"advance_s": 1e9}) for node in nodes[:jumping]]
        soon(lambda: there.now > at("08:00"))
        stopped = ok(there.api("POST", "/clock/stop"))
    assert [jump.result().json()["reasons"] for jump in jumps] == [["jump_stopped"]] * jumping
    assert here.get("/clock") == stopped


def test_a_cease_has_connections_of_its_own_when_other_writers_hold_all_of_theirs(store, start, provider):
    platform = start(store)
    platform.go_to(at("12:00", -1))
    platform.add_provider()
    unit = Unit(platform, provider)
    unit.declare(window(MORNING, 10, 150))
    platform.go_to(at("07:00"))
    dui, pool = unit.run(), platform.database._pools.writers
    with ExitStack() as held:
        for _ in range(pool.pool.size() + pool.pool._max_overflow):
            held.enter_context(pool.connect())
        ok(platform.api("POST", "/units/U-1/cease", {"kind": "emergency"}))
        soon(lambda: provider.received[-1]["DUI"] == f"E-{dui}")
