"""No order of messages, commands and clock moves breaks the dispatch rules.

The real use cases run on a real store. The rules are checked against a ledger of the provider's own, kept from the
instructions that it was sent and the answers that it gave, and never from the platform's state.
"""

import tempfile
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import event, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from asdp import app
from asdp.core.db import installation
from asdp.core.errors import Refused
from asdp.core.outbox import attempts
from asdp.core.outbox import repository as outbox_repository
from asdp.core.outbox.attempts import DeliveryResult
from asdp.core.settings import Settings
from asdp.stor.availability import service as availability_service
from asdp.stor.contracts import service as contract_service
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.dispatch.repository import Restriction, lift_restriction
from asdp.stor.endpoints.messaging import InboundMessage
from asdp.stor.endpoints.outbound import StorDeliveryPolicy
from asdp.stor.jobs import create_jobs
from asdp.stor.metering import service as metering_service
from asdp.stor.rules import messages
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.dispatch import CeaseKind
from asdp.time.days import OperationalDay
from asdp.time.span import floor_to
from tests.support.contract import CONTRACT
from tests.support.stores import copy_migrated
from tests.support.xml import DAY, at, seconds

pytestmark = pytest.mark.slow

MNZT, REST, LIMIT = seconds(300), seconds(120 + 180), seconds(120)
RECEIPTS = {
    "200": DeliveryResult(),
    "503": DeliveryResult(problem="503"),
    "no connection": DeliveryResult(problem="refused", may_have_arrived=False),
}


@dataclass
class Entry:
    dui: str
    started: datetime
    action: str = "START"
    stamp: datetime | None = None
    emergency: bool = False
    delivered: bool = False
    arrived: tuple[datetime, ...] = ()
    """The stamps of the tries that may have reached it."""
    answer: str | None = None

    def ended(self, now):
        """None while the DUI is active; otherwise the time from which the unit may start again."""
        timed_out = self.answer is None and self.delivered and now > self.stamp + LIMIT
        if self.action == "START":
            return self.started if timed_out or self.answer in ("REJECTED", "ERROR") else None
        if timed_out or self.answer == "ACCEPTED":
            return self.stamp + REST
        if self.emergency and self.answer == "REJECTED" and now >= self.started + MNZT:
            return max(self.started + MNZT, self.stamp) + REST
        return None


class Loop(RuleBasedStateMachine):
    @initialize(opens=st.sampled_from(["07:00", "12:52", "12:58"]), optional_mw=st.sampled_from([0, 10]))
    def declare_the_day(self, opens, optional_mw):
        self.stack = ExitStack()
        scratch = Settings.scratch(Path(self.stack.enter_context(tempfile.TemporaryDirectory())))
        copy_migrated(scratch.data_dir)
        self.database, secret_key = self.stack.enter_context(app.open_platform_database(scratch, sandbox=True))
        self.delivery, self.jobs = StorDeliveryPolicy(secret_key), create_jobs(self.database)
        self.latest, self.flying, self.starts_arrived, self.last_item = None, [], [], 0
        self.set(at("12:00", -1))
        credentials = contract_service.ProviderCredentials(
            password_hash="", callback_username="", callback_password_sealed=secret_key.encrypt("")
        )
        self.database.commit(contract_service.put_provider, CONTRACT.provider, credentials, actor="")
        self.database.commit(contract_service.put_contract, CONTRACT, actor="")
        windows = Calendar().windows(OperationalDay(DAY))
        self.declare(
            {
                each: messages.Bid(number=1, mw=Decimal(optional_mw if each.optional else 10), price=Decimal(1))
                for each in windows
            }
        )
        self.set(at(opens))

    def teardown(self):
        with suppress(AttributeError):
            self.stack.close()

    def set(self, moment):
        self.now = moment
        installation.set_clock(self.database, moment, speed=0)

    def arrival(self, kind, **fields):
        message = kind(service_type=CONTRACT.service_type, contract_id=CONTRACT.id, stamp=self.now, **fields)
        return InboundMessage(message, CONTRACT.provider, self.now, str)

    def declare(self, bids):
        windows = tuple(
            messages.DeclaredWindow(start=each.start, end=each.end, bids=(bid,)) for each, bid in bids.items()
        )
        self.database.commit(
            availability_service.receive_declaration, self.arrival(messages.Availability, windows=windows)
        )

    @rule(length=st.sampled_from([0.5, 1, 29, 31, 119, 120, 121, 179, 180, 299, 300, 301]), swept=st.booleans())
    def time_passes(self, length, swept):
        self.set(self.now + seconds(length))
        if swept:
            for job in self.jobs:
                job.run()

    @rule(receipt=st.sampled_from([None, *RECEIPTS]))
    def operator_dispatches(self, receipt):
        reading = self.arrival(messages.RealtimeMetering, time=floor_to(seconds(15), self.now), mw=Decimal(0))
        self.database.commit(metering_service.receive_readings, [reading])
        self.database.commit(lambda tx: lift_restriction(tx, CONTRACT.id, Restriction.ERROR_LOCK))
        try:
            dui = self.database.commit(dispatch_service.dispatch, CONTRACT.id, actor="")
        except Refused as refusal:
            event(f"dispatch refused: {refusal.reasons[0]}")
            return
        if self.latest:
            free_from = self.latest.ended(self.now)
            event(f"dispatched again after a {self.latest.action}")
            assert free_from is not None, "two active DUIs"
            assert floor_to(seconds(1), self.now) >= free_from, "a dispatch inside recovery"
        stamp = floor_to(seconds(1), self.now)
        self.latest = Entry(dui, started=stamp, stamp=stamp)
        self.carry(receipt)

    @precondition(lambda self: self.latest)
    @rule(kind=st.sampled_from(["normal", "normal", "emergency", "manual"]), receipt=st.sampled_from([None, *RECEIPTS]))
    def operator_ceases(self, kind, receipt):
        try:
            self.database.commit(dispatch_service.cease, CONTRACT.id, CeaseKind(kind), actor="")
        except Refused as refusal:
            event(f"cease refused: {refusal.reasons[0]}")
            return
        event(f"{kind} cease")
        assert kind != "normal" or floor_to(seconds(1), self.now) >= self.latest.started + MNZT, "a cease inside MNZT"
        self.carry(receipt)

    @precondition(lambda self: self.latest)
    @rule(answer=st.sampled_from(["ACCEPTED", "REJECTED"]))
    def operator_telephones(self, answer):
        with suppress(Refused):
            self.database.commit(
                dispatch_service.record_call, CONTRACT.id, accepted=answer == "ACCEPTED", actor="", note=""
            )
            if self.latest.action == "STOP" and not self.latest.delivered:
                self.latest.stamp = floor_to(seconds(1), self.now)
            self.latest.answer = answer

    @precondition(lambda self: self.latest)
    @rule(
        answer=st.sampled_from(["ACCEPTED"] * 3 + ["REJECTED", "ERROR"]),
        wrong=st.sampled_from([None] * 4 + ["dui", "action"]),
    )
    def provider_confirms(self, answer, wrong):
        entry = self.latest
        arrival = self.arrival(
            messages.DispatchConfirmation,
            dui="E-" * (entry.emergency != (wrong == "dui")) + entry.dui,
            action=messages.Action.START if (entry.action == "START") != (wrong == "action") else messages.Action.STOP,
            response=messages.Response(answer),
            error_code="DCS_Error99" if answer == "ERROR" else None,
        )
        taken = self.database.commit(dispatch_service.receive_confirmation, arrival).fault is None
        assert taken == (
            not wrong and (entry.answer == answer or (entry.answer is None and self.now <= entry.stamp + LIMIT))
        )
        if taken and (answer == "ACCEPTED" or entry.action == "START" or entry.arrived):
            entry.answer = answer

    @precondition(lambda self: self.latest and self.now > at("12:00"))
    @rule(which=st.sampled_from([1, 2]))
    def provider_withdraws(self, which):
        windows = Calendar().windows(OperationalDay(DAY))
        self.declare(
            dict.fromkeys(windows[which::2] if which == 2 else [windows[1]], messages.Bid(number=1, mw=Decimal(0)))
        )

    @precondition(lambda self: self.latest)
    @rule(receipt=st.sampled_from([None, *RECEIPTS]))
    def carry(self, receipt):
        """The courier's turn. With no receipt, what it takes stays in flight."""
        self.note_new_instructions()
        with self.database.write() as tx:
            tx.execute(outbox_repository.table.update().values(retry_at=None))
            head = [
                item for item in outbox_repository.list_ready(tx, retries=True, full_parties=[], limit=1) if item.urgent
            ]
            for item, letter in attempts.begin_attempts(tx, self.delivery, head):
                self.flying.append(item)
                if item.id == self.last_item:
                    self.latest.stamp = datetime.fromisoformat(letter.fields["DateTimeStamp"])
                    self.latest.arrived += (self.latest.stamp,)
        if receipt and self.flying:
            item = self.flying.pop(0)
            self.database.commit(attempts.finish_attempts, self.delivery, [(item, RECEIPTS[receipt])])
            if item.fields["Instruction"] == "START" and receipt != "no connection":
                self.starts_arrived.append(item.fields["DUI"])
            entry = self.latest
            entry.delivered |= receipt == "200" and item.id == self.last_item
            if receipt == "no connection" and item.id == self.last_item and entry.answer is None:
                entry.arrived = entry.arrived[:-1]
                entry.stamp = entry.arrived[-1] if entry.arrived else entry.stamp

    @invariant()
    def note_new_instructions(self):
        with self.database.read() as tx:
            queued = tx.execute(outbox_repository.table.select().filter_by(urgent=True).order_by("id")).all()
        for row in (each for each in queued if each.id > self.last_item):
            self.last_item, dui = row.id, row.fields["DUI"]
            assert dui.removeprefix("E-") == self.latest.dui
            stamp = datetime.fromisoformat(row.fields["DateTimeStamp"])
            self.latest = Entry(
                self.latest.dui, self.latest.started, row.fields["Instruction"], stamp, dui.startswith("E-")
            )

    @invariant()
    def no_start_arrives_twice(self):
        assert len(self.starts_arrived) == len(set(self.starts_arrived))

    @invariant()
    def the_store_has_one_active_dui_at_most(self):
        with self.database.read() as tx:
            states = tx.scalars(
                dispatch_repository.dispatches_table.select().with_only_columns(
                    dispatch_repository.dispatches_table.c.state
                )
            ).all()
        assert sum(state in ("starting", "running", "stopping") for state in states) <= 1


TestAnyOrder = Loop.TestCase
TestAnyOrder.settings = settings(max_examples=150, stateful_step_count=40)
