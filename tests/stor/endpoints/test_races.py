"""A message that waits for its turn is judged by the contract and the password as they are when that turn comes."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import pytest
from sqlalchemy import text

from asdp.core.auth import authenticators
from asdp.core.auth.login import Login
from asdp.stor.contracts import service as contract_service
from asdp.stor.metering import repository as metering_repository
from tests.support.platform import fault, ok
from tests.support.provider import soon
from tests.support.xml import LOGIN, MORNING, at, minute, seconds, tags, window

SERVICES = ["RealtimeMetering", "Availability", "DispatchConfirmation", "SettlementMetering"]
WAITING_FOR_A_LOCK = text("SELECT count(*) FROM pg_locks WHERE NOT granted")


def message_for(unit, service):
    inner = {
        "RealtimeMetering": unit.reading(5),
        "Availability": window(MORNING, 10, 150),
        "DispatchConfirmation": tags(DUI="D", Instruction="START", ResponseCode="ACCEPTED"),
        "SettlementMetering": minute(at("05:01")),
    }
    return unit.message(service, inner[service])


@contextmanager
def kept_waiting(unit, service, monkeypatch):
    """Yield a transaction that has locked the unit, and the future reply to a message that is waiting for it."""
    platform, database, writers = unit.platform, unit.platform.database, []
    message, write = message_for(unit, service), database.write
    with ThreadPoolExecutor() as pool, write() as tx:
        contract_service.put_contract(tx, contract_service.get_contract(tx, unit.id), actor="tests")
        monkeypatch.setattr(database, "write", lambda: writers.append(1) or write())
        reply = pool.submit(platform.soap, service, message)
        soon(lambda: writers if tx.is_sqlite else tx.scalar(WAITING_FOR_A_LOCK))
        yield tx, reply


def change_password(tx, platform, password):
    """Change it as another node would, which tells this one nothing."""
    login = Login(LOGIN[0], password)
    stored = contract_service.ProviderCredentials.hash_and_encrypt(
        platform.parts.secret_key, login=login, callback=login
    )
    contract_service.put_provider(tx, login.username, stored, actor="tests")
    tx.topics.clear()


def verdicts(unit):
    return [(entry["verdict"], entry["code"]) for entry in unit.platform.log(direction="in")]


@pytest.mark.parametrize("service", SERVICES)
def test_a_message_that_waits_for_a_transfer_is_not_taken_from_the_old_provider(unit, service, monkeypatch):
    unit.platform.add_provider(("rival", "their password"))
    with kept_waiting(unit, service, monkeypatch) as (tx, reply):
        passed_on = replace(contract_service.get_contract(tx, unit.id), provider="rival")
        contract_service.put_contract(tx, passed_on, actor="tests")
    assert "Invalid ContractID" in reply.result().text
    assert (verdicts(unit), unit.view["heard_at"]) == ([("refused", "Invalid ContractID")], None)


def test_a_transfer_is_dated_after_its_wait_for_the_old_providers_readings(unit, monkeypatch):
    def after_a_wait(tx, contract_ids, lock=metering_repository.lock_heartbeats):
        lock(tx, contract_ids)
        clock.setting = replace(clock.setting, shown=later)

    unit.platform.add_provider(("rival", "their password"))
    clock, later = unit.platform.database.clock, unit.platform.now + seconds(1)
    monkeypatch.setattr(metering_repository, "lock_heartbeats", after_a_wait)
    ok(unit.edit(provider="rival"))
    assert unit.platform.database.query(contract_service.transferred_at, unit.id) == later


@pytest.mark.parametrize("service", SERVICES)
def test_a_message_that_waits_while_its_password_is_changed_is_refused(unit, service, monkeypatch):
    with kept_waiting(unit, service, monkeypatch) as (tx, reply):
        change_password(tx, unit.platform, "a new one")
    assert fault(reply.result()) == "Invalid username or password"
    assert (verdicts(unit), unit.view["heard_at"]) == ([("refused", "Invalid username or password")], None)


def test_an_old_password_stops_at_once_on_a_node_that_was_not_told(unit, monkeypatch):
    monkeypatch.setattr(authenticators, "FRESH_FOR_S", 3600)
    ok(unit.meter(0))
    with unit.platform.database.write() as tx:
        change_password(tx, unit.platform, "a new one")
    assert (fault(unit.meter(5)), unit.view["meter_mw"]) == ("Invalid username or password", 0)


def test_a_reading_is_taken_though_its_password_is_stored_again_with_a_new_hash(unit, monkeypatch):
    monkeypatch.setattr(authenticators, "FRESH_FOR_S", 3600)
    login = (LOGIN[0], "the same one")
    for mw in (0, 5):
        with unit.platform.database.write() as tx:
            change_password(tx, unit.platform, login[1])
        ok(unit.meter(mw, login=login))
    assert unit.view["meter_mw"] == 5
