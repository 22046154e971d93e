from contextlib import closing

import pytest
from hypothesis import HealthCheck, given
from hypothesis import settings as hypothesis
from hypothesis import strategies as some
from sqlalchemy import Column, Integer, MetaData, Table, Text, bindparam, event, select

from asdp.core.db.connect import open_database

scores = Table("scores", MetaData(), Column("name", Text, primary_key=True), Column("score", Integer, nullable=False))
double = scores.update().filter_by(name=bindparam("who")).values(score=scores.c.score * 2)
remove = scores.delete().filter_by(name=bindparam("who"))


@pytest.fixture
def database(settings):
    with closing(open_database(settings)) as opened:
        opened.commit(lambda tx: scores.create(tx.connection))
        yield opened


def stored(tx):
    return dict(tx.execute(select(scores)).all())


def put(tx, name, score):
    tx.defer(tx.insert_or_replace(scores), {"name": name, "score": score}, subject=name)


@hypothesis(suppress_health_check=list(HealthCheck), max_examples=60)
@given(
    some.lists(
        some.tuples(some.sampled_from("abc"), some.sampled_from([1, 3, "double", "remove", "read"])), max_size=20
    )
)
def test_deferred_writes_come_to_the_same_as_immediate_ones(database, steps):
    model = {}
    with database.write() as tx:
        tx.execute(scores.delete())
        for name, step in steps:
            if step == "read":
                assert stored(tx) == model
            elif step == "double":
                tx.defer(double, {"who": name}, subject=name)
                model |= {name: model[name] * 2} if name in model else {}
            elif step == "remove":
                tx.defer(remove, {"who": name}, subject=name)
                model.pop(name, None)
            else:
                put(tx, name, step)
                model[name] = step
    assert database.query(stored) == model


def test_the_same_steps_for_many_subjects_take_one_call_each(database):
    calls = []
    with database.write() as tx:
        event.listen(tx.connection, "before_execute", lambda *given: calls.append(given))
        for name in map(str, range(100)):
            put(tx, name, 1)
            tx.defer(double, {"who": name}, subject=name)
    assert (len(calls), set(database.query(stored).values())) == (2, {2})


def test_one_item_that_fails_in_a_batch_is_undone_and_the_rest_are_done_once(database):
    counted = []

    def attend(names):
        for name in names:
            put(tx, name, None if name == "refused by the store" else 1)
            tx.on_commit.append(lambda name=name: counted.append(name))
            assert name != "a fault of ours"
        return list(names)

    with database.write() as tx:
        put(tx, "before", 1)
        outcome = tx.run_batch("scoring", ["a", "a fault of ours", "refused by the store", "b"], attend, subject=str)
    assert outcome == (["a", "b"], ["a fault of ours", "refused by the store"])
    assert (list(database.query(stored)), counted) == (["before", "a", "b"], ["a", "b"])
