"""Work waits for more urgent work, but never for long."""

import asyncio
import random
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from sqlalchemy import select

from asdp.core.concurrency import priority
from asdp.core.concurrency.priority import Priority, give_way, going_first, running_at
from asdp.core.concurrency.queues import FairSemaphore
from asdp.core.db.connect import open_database


@pytest.fixture
def waiting(monkeypatch):
    """An event that is set when a thread begins to wait."""
    began, wait_for = threading.Event(), priority._claim_ended.wait_for
    monkeypatch.setattr(priority._claim_ended, "wait_for", lambda *given: began.set() or wait_for(*given))
    return began


def give_way_at(level):
    with running_at(level):
        give_way()


@pytest.mark.parametrize("first", [Priority.NORMAL, Priority.URGENT])
@pytest.mark.parametrize("other", Priority)
def test_only_work_of_a_lower_priority_waits_and_only_until_the_other_ends(first, other, waiting, monkeypatch):
    monkeypatch.setattr(priority, "MAX_WAIT_S", 60)
    with ThreadPoolExecutor(1) as pool:
        with going_first(first):
            done = pool.submit(give_way_at, other)
            if other < first:
                assert (waiting.wait(30), done.done()) == (True, False)
            else:
                assert (done.result(30), waiting.is_set()) == (None, False)
        assert done.result(30) is None


def test_a_read_that_gives_way_while_it_asks_the_time_keeps_nobody_else_from_the_time(
    settings, migrated, waiting, monkeypatch
):
    def time_at(level):
        with running_at(level):
            return database.query(lambda tx: tx.now)

    monkeypatch.setattr(priority, "MAX_WAIT_S", 60)
    with closing(open_database(settings)) as database, ThreadPoolExecutor(2) as pool, going_first(Priority.URGENT):
        database.follow_clock = lambda tx: tx.scalar(select(1))  # As when nodes share a sandbox.
        slow = pool.submit(time_at, Priority.BACKGROUND)
        assert waiting.wait(30)
        assert pool.submit(time_at, Priority.URGENT).result(10)
        assert not slow.done()


@pytest.mark.parametrize(("level", "until"), [(Priority.NORMAL, 120), (Priority.BACKGROUND, 112)])
def test_a_thread_that_has_waited_works_for_a_while_before_it_waits_again(level, until, waiting, monkeypatch):
    monkeypatch.setattr(priority, "MAX_WAIT_S", 0)
    times = iter([100, 110, until - 1, until, until + 1])
    monkeypatch.setattr(priority, "time", type("Clock", (), {"monotonic": times.__next__}))
    waited = []
    with ThreadPoolExecutor(1) as pool, going_first(Priority.URGENT):
        for _ in range(3):
            waiting.clear()
            pool.submit(give_way_at, level).result()
            waited.append(waiting.is_set())
    assert waited == [True, False, True]


def test_threads_switch_more_often_only_while_something_is_going_first():
    usual = sys.getswitchinterval()
    with going_first(Priority.URGENT):
        assert sys.getswitchinterval() < usual
    assert sys.getswitchinterval() == usual


@pytest.mark.parametrize("seed", range(20))
def test_a_fair_semaphore_keeps_its_limits_and_leaves_no_place_idle_whoever_gives_up(seed):
    chance = random.Random(seed)

    async def run():
        semaphore, tasks = FairSemaphore(3, each=2), []
        for _ in range(200):
            if chance.random() < 0.55 or not tasks:
                party = chance.choice("abc")
                tasks.append((party, asyncio.create_task(semaphore.acquire(party))))
            else:
                party, task = tasks.pop(chance.randrange(len(tasks)))
                if not task.cancel():
                    semaphore.release(party)
            await asyncio.sleep(0)
            await asyncio.sleep(0)
            held, wanted = Counter(party for party, task in tasks if task.done()), Counter(party for party, _ in tasks)
            assert max(held.values(), default=0) <= 2
            assert held.total() == min(3, sum(min(count, 2) for count in wanted.values()))

    asyncio.run(run())
