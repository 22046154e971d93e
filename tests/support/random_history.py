"""A seeded history of a few contracts, with every kind of record that settlement reads, written straight in."""

import random
from dataclasses import replace
from datetime import time, timedelta
from decimal import Decimal

from asdp.core.db import installation
from asdp.stor.availability import repository as availability_repository
from asdp.stor.awards import repository as award_repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.metering import repository as metering_repository
from asdp.stor.rules.calendar import Season
from asdp.stor.rules.dispatch import CeaseKind, Dispatch, DispatchState, InstructionOutcome, InstructionRecord
from asdp.stor.rules.offer import Declaration
from asdp.stor.rules.realtime import Heartbeat
from asdp.stor.settlement.repository import manual_inputs
from asdp.stor.settlement.rules.payment_settings import SettingChange
from asdp.time.days import OperationalDay
from asdp.time.span import DAY, HOUR, MINUTE, SECOND, Span, floor_to
from tests.support.contract import CONTRACT

PROVIDERS = ("acme", "rival")
CONTRACTS = ("A", "B", "C")
ODD_VALUES = ("1E+2", "1E-7", "0.30000000000000004", "999999999999.999999999999999999", "-0", "99999999.999999999")
TICK = 15 * SECOND


class RandomHistory:
    """Each method of `EDITS` makes one random change, to any of `days` days from the date `first`."""

    EDITS = ("award", "declare", "file", "accept", "dispatch", "lock", "gap", "silence", "term", "setting", "down")

    def __init__(self, seed, first, days=4):
        self.chance = random.Random(seed)
        self.days = list(OperationalDay(first).through(OperationalDay(first) + (days - 1)))
        self.span = Span(self.days[0].start, self.days[-1].end)
        self._free = dict.fromkeys(CONTRACTS, self.span.start - HOUR)

    def register(self, tx):
        for provider in PROVIDERS:
            login = dict.fromkeys(("password_hash", "callback_username", "callback_password_sealed"), "x")
            contract_repository.save_provider(tx, provider, login)
        contract_repository.prepare_save([replace(CONTRACT, id=name) for name in CONTRACTS], is_sqlite=tx.is_sqlite)(tx)
        metering_repository.add_meters(tx, CONTRACTS)
        for name in CONTRACTS:
            self._add_version(tx, name, self.span.start - DAY, "acme", self.days[-1].date)
            metering_repository.save_heartbeats(tx, {name: (Heartbeat(heard_at=self.span.end + 9 * DAY), None)})

    def fill(self, tx, edits):
        self.register(tx)
        if self.chance.random() < 0.6:
            self.season(tx)
        for name in CONTRACTS:
            for day in self.days:
                for edit in (self.award, self.declare, self.file, self.dispatch, self.dispatch):
                    if self.chance.random() < 0.8:
                        edit(tx, name, day)
        for _ in range(edits):
            self.edit(tx, self.chance.choice(self.EDITS))

    def edit(self, tx, kind):
        getattr(self, kind)(tx, self.chance.choice(CONTRACTS), self.chance.choice(self.days))

    def season(self, tx, *_):
        minute = self.chance.choice([0, 10, 30])
        pattern = ((time(7, minute), time(13)), (time(13), time(15, minute)), (time(21), time(2, minute)))
        dates = {"start_date": self.days[1].date, "end_date": self.days[-1].date}
        season = Season(name="S", working=pattern, non_working=pattern[1:], **dates)
        calendar_repository.prepare_changes({season.name: season}, is_sqlite=tx.is_sqlite)(tx)

    def award(self, tx, name, day):
        latest = award_repository.find_award(tx, name, day)
        terms = {"mw": Decimal(self.chance.choice([0, 7, 7, 7, 7, 9])), "availability_price": self._number(20, 3)}
        version = latest.version + 1 if latest else 1
        row = {"contract_id": name, "day": day.date, "version": version, "received": tx.now}
        tx.execute(award_repository.awards_table.insert(), row | terms)

    def declare(self, tx, name, day):
        for window in calendar_repository.get_calendar(tx).windows(day):
            withdrawn = self._moment(window.span) if self.chance.random() < 0.1 else None
            offer = (Decimal(self.chance.choice([5, 7, 9, 9, 9])), self._number(300, 2))
            declared = Declaration(window.start, window.end, *offer, tx.now, withdrawn)
            availability_repository.add_declarations(tx, name, [declared])

    def file(self, tx, name, day):
        places = self.chance.choice([[3], [0], [0, 1, 6, 9]])
        values = [self._number(12, self.chance.choice(places)) - 1 for _ in range(20)] + [Decimal(0)] * 12
        if self.chance.random() < 0.3:
            values.append(Decimal(self.chance.choice(ODD_VALUES)))
        mw = self.chance.choices(values, k=day.span.length // MINUTE)
        version = metering_repository.latest_file_version(tx, name, day) + 1
        metering_repository.add_file(
            tx, metering_repository.SettlementFile(name, day, version, tx.now, False, mw, None)
        )

    def accept(self, tx, name, day):
        if version := metering_repository.latest_file_version(tx, name, day):
            manual_inputs.save_dispute(tx, manual_inputs.Dispute(day.date, name, version, "why", tx.now, "clerk", ""))

    def dispatch(self, tx, name, day):
        """Add a dispatch after the contract's last, and perhaps readings around it."""
        chance = self.chance
        started = self._free[name] + chance.choice([40, 200, chance.randint(0, 50_000), 30_000]) * SECOND
        ceased = started + chance.choice([30, 900, 3000, chance.randint(1, 9000)] * 9 + [200_000]) * SECOND
        outcome = chance.choice([InstructionOutcome.ACCEPTED] * 12 + list(InstructionOutcome))
        self.add_dispatch(tx, name, started, ceased, outcome)
        if chance.random() < 0.6:
            self.readings(tx, name, Span(started - 8 * MINUTE, min(ceased, started + HOUR) + 5 * MINUTE))

    def add_dispatch(self, tx, name, started, ceased, outcome=InstructionOutcome.ACCEPTED):
        chance = self.chance
        accepted = outcome is InstructionOutcome.ACCEPTED
        answer = {"sent": True, "delivered": True, "outcome": outcome, "outcome_at": started + 1.5 * SECOND}
        start = InstructionRecord(number=1, issued=started, stamp=started, **answer)
        ramps = {"ramp_up_mw_per_min": self._number(9, 2) + 1, "ramp_down_mw_per_min": self._number(9, 1) + 1}
        dispatch = Dispatch(
            dui=f"{name}{started:%d%H%M%S}",
            contract_id=name,
            provider=chance.choice(PROVIDERS),
            mw=self._number(3, 1) + 3,
            price=self._number(400, 3) - 20,
            baseline_mw=Decimal(0),
            dynamics=replace(CONTRACT.dynamics, **ramps),
            started=started,
            state=DispatchState.FINISHED if accepted else DispatchState.FAILED,
            instruction=start,
            window_end=ceased,
            start_accepted=accepted,
            ceased=ceased if accepted or chance.random() < 0.5 else None,
        )
        dispatch_repository.add_dispatch(tx, dispatch)
        if dispatch.ceased:
            stop = replace(start, number=2, cease=chance.choice(list(CeaseKind)), issued=ceased, stamp=ceased)
            dispatch_repository.save_dispatch(tx, replace(dispatch, instruction=stop))
        if not accepted and chance.random() < 0.3:
            dispatch_repository.record_error_answer(tx, dispatch.dui, 1, "E")
        self._free[name] = ceased

    def readings(self, tx, name, span):
        share, top = self.chance.choice([0.15, 0.8, 1]), self.chance.choice([1, 9])
        ticks = [
            tick for tick in Span(floor_to(TICK, span.start), span.end).every(TICK) if self.chance.random() < share
        ]
        if rows := [metering_repository.Reading(tick, name, self._number(top, 2), tick) for tick in ticks]:
            metering_repository.add_readings(tx, rows)

    def lock(self, tx, name, day):
        span = self._span(day)
        row = {"contract_id": name, "kind": "error_lock", "note": "", "since": span.start, "until": span.end}
        tx.execute(dispatch_repository.restrictions_table.insert(), row)

    def gap(self, tx, name, day):
        span = self._span(day)
        metering_repository.add_heartbeat_gaps(tx, [(name, span.start, span.end)])

    def silence(self, tx, name, day):
        heard_at = self._moment(day.span) + self.chance.choice([0, 9, 9]) * DAY
        metering_repository.save_heartbeats(tx, {name: (Heartbeat(heard_at=heard_at), None)})

    def term(self, tx, name, day):
        end_date = self.chance.choice([day, *self.days[-1:] * 3]).date
        self._add_version(tx, name, self._moment(day.span), self.chance.choice(PROVIDERS), end_date)

    def setting(self, tx, _, day):
        options = [("deduct_lost_heartbeat", "false"), ("deduct_lost_heartbeat", "true"), ("delivered_share", "0.2")]
        manual_inputs.add_setting_change(tx, SettingChange(*self.chance.choice(options), day.date, tx.now, "", ""))

    def down(self, tx, _, day):
        installation.record_downtime(tx, self._span(day))

    def _add_version(self, tx, name, since, provider, end_date):
        row = {"contract_id": name, "since": since, "provider": provider, "end_date": end_date}
        tx.execute(contract_repository.versions_table.insert(), row | {"start_date": self.days[0].date})

    def _number(self, top, places):
        return Decimal(self.chance.randint(0, top * 10**places)).scaleb(-places)

    def _moment(self, span):
        moment = span.start + self.chance.randrange(span.length // SECOND) * SECOND
        return floor_to(timedelta(minutes=30), moment) if self.chance.random() < 0.3 else moment

    def _span(self, day):
        start = self._moment(day.span)
        return Span(start, start + self.chance.choice([0, 100, 1800, 20_000]) * SECOND)
