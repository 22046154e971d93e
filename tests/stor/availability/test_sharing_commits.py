"""Declarations that share a commit have the same effects as they would have alone."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import pytest

from asdp.core.columns import metadata
from asdp.core.concurrency.queues import BatchQueue
from asdp.core.soap.envelope import parse_envelope
from asdp.stor.availability import service
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.endpoints.catalogue import load_services
from asdp.stor.endpoints.messaging import InboundMessage
from tests.support.platform import fault, ok
from tests.support.provider import soon
from tests.support.unit import Unit
from tests.support.xml import DAY, EVENING, LOGIN, MORNING, NIGHT, OPTIONAL, at, seconds, window

TABLES = ["declarations", "rejected_declarations", "gate_records", "message_log", "outbox", "alarms", "timers"]


@pytest.fixture
def fleet(unit):
    return [unit, *(Unit(unit.platform, unit.provider, f"U-{number}") for number in range(2, 6))]


def arrival(unit, windows, received, *, sender=LOGIN[0]):
    xml = unit.message("Availability", "".join(windows), stamp=received)
    message = load_services()["Availability"].read(parse_envelope(xml.encode()))
    return InboundMessage(message, sender, received, partial(str, unit.id))


def one_by_one(tx, batch):
    return [service.receive_declaration(tx, inbound) for inbound in batch]


def effects(database, receive):
    """Return the replies and the rows, without their ids or real times, and roll back."""
    with suppress(InterruptedError), database.write() as tx:
        found = [receive(tx)]
        entries = {row.id: row.why for row in tx.execute(metadata.tables["message_log"].select())}
        for name in TABLES:
            rows = (row._asdict() | {"id": 0, "queued_at": 0} for row in tx.execute(metadata.tables[name].select()))
            found.append(sorted(str(row | {"message_id": entries.get(row.get("message_id"))}) for row in rows))
        raise InterruptedError
    return found


def test_random_declarations_do_together_what_they_do_one_by_one(fleet):
    platform, chance = fleet[0].platform, random.Random(1)
    for unit in fleet[:4]:
        for day in (DAY, DAY + seconds(86400)):
            ok(platform.api("PUT", f"/contracts/{unit.id}/awards/{day}", {"mw": 10, "availability_price": 5}))
    fleet[1].declare(window(EVENING, 5, 90), window(MORNING, 1))
    platform.go_to(at("14:30"))
    platform.wait()
    today = [MORNING, EVENING, NIGHT, *OPTIONAL]
    spans = today + [tuple(moment + seconds(86400) for moment in span) for span in today]

    def random_arrival(unit):
        chosen = chance.sample(spans, chance.randint(1, 3))
        windows = [window(span, chance.choice([0, 1, 10, 10]), chance.choice([None, 150])) for span in chosen]
        return arrival(unit, windows, at("14:30") - seconds(chance.choice([0, 1])))

    for _ in range(10):
        batch = list(map(random_arrival, fleet))
        alone = effects(platform.database, partial(one_by_one, batch=batch))
        assert effects(platform.database, partial(service.receive_declarations, batch=batch)) == alone


def test_a_second_message_and_another_providers_are_left_to_be_taken_alone(fleet):
    first, second, now = *fleet[:2], fleet[0].platform.now
    windows = [window(MORNING, 10, 150)]
    batch = [arrival(first, windows, now, sender="rival"), arrival(second, windows, now), arrival(second, windows, now)]
    replies = first.platform.database.commit(service.receive_declarations, batch)
    assert [reply is None for reply in replies] == [True, False, True]
    assert len(first.platform.log(direction="in")) == 1


def test_a_locked_contract_holds_up_no_other(fleet):
    database, now = fleet[0].platform.database, fleet[0].platform.now
    if database.is_sqlite:
        pytest.skip("SQLite has one lock")
    batch = [arrival(unit, [window(MORNING, 10, 150)], now) for unit in fleet[:2]]
    with database.write() as tx:
        contract_repository.lock_rows(tx, [fleet[0].id])
        assert [reply is None for reply in database.commit(service.receive_declarations, batch)] == [True, False]


def test_a_declaration_that_fails_does_not_fail_those_that_came_with_it(fleet, monkeypatch):
    def validate(message, validate=service.validate_availability, **given):
        assert released.wait(60)
        assert message.contract_id != "U-3"
        return validate(message, **given)

    def submit(queue, item, party=None, submit=BatchQueue.submit):
        submitted.append(item)
        return submit(queue, item, party)

    released, submitted = threading.Event(), []
    monkeypatch.setattr(service, "validate_availability", validate)
    monkeypatch.setattr(BatchQueue, "submit", submit)
    with ThreadPoolExecutor(len(fleet)) as pool:
        replies = [pool.submit(unit.send, "Availability", window(MORNING, 10, 150)) for unit in fleet]
        soon(lambda: sum(isinstance(item, InboundMessage) for item in submitted) == len(fleet))
        released.set()
    assert fault(replies.pop(2).result()) == "Platform error"
    assert {reply.result().status_code for reply in replies} == {200}
    fleet[0].platform.wait()
    assert [len(unit.got("AvailabilityConfirmation")) for unit in fleet] == [1, 1, 0, 1, 1]
