"""Apply events to a contract's dispatch: save the result, queue its instructions, and set its alarms and timer."""

from collections.abc import Collection
from datetime import datetime

from asdp.core.db.database import Transaction
from asdp.decimals import format_decimal
from asdp.reporting.repository import pending_reports
from asdp.stor.alarms import clear_alarm, raise_alarm, update_heartbeat_alarm
from asdp.stor.availability import repository as availability_repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository
from asdp.stor.dispatch.repository import Restriction
from asdp.stor.endpoints.messaging import queue_message
from asdp.stor.metering import repository as metering_repository
from asdp.stor.reports.rules import ReportInput
from asdp.stor.rules import state_machine
from asdp.stor.rules.alarms import StorAlarm, dispatch_alarms
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.dispatch import CeaseKind, Dispatch, DispatchState, InstructionRecord, ceased_by_operator
from asdp.stor.rules.messages import Action, Instruction
from asdp.stor.rules.realtime import expected_output
from asdp.stor.rules.state_machine import DispatchEvent, WindowBegan
from asdp.time.span import Span, just_after


def lock_with_dispatches(tx: Transaction, contract_ids: Collection[str], *, wait: bool = True) -> list[Contract]:
    """Lock contracts, and read their latest dispatches in one query, so that no `DispatchLifecycle` needs its own."""
    locked = contract_repository.lock_contracts(tx, contract_ids, wait=wait)
    repository.prefetch_latest(tx, [contract.id for contract in locked])
    return locked


class DispatchLifecycle:
    """A contract's latest dispatch, brought up to `now`. The caller holds the contract's lock."""

    def __init__(self, tx: Transaction, contract: Contract, now: datetime) -> None:
        self._tx = tx
        self._contract = contract
        self._now = now
        self.dispatch = repository.get_latest(tx, contract.id)
        if self.dispatch:
            self._change_to(state_machine.apply_time(self.dispatch, now))

    def begin(self, dispatch: Dispatch) -> None:
        """Store a new dispatch, and queue its START."""
        previous = self.dispatch
        self.dispatch = dispatch
        if previous:
            for kind in (*dispatch_alarms(previous), StorAlarm.AUTOMATIC_CEASE):
                clear_alarm(self._tx, self._contract.id, kind, about=previous.dui)
        repository.add_dispatch(self._tx, dispatch)
        self._send(dispatch)
        self._set_timer(previous, dispatch)
        metering_repository.set_expected_output(self._tx, self._contract.id, expected_output(dispatch))

    def apply(self, event: DispatchEvent) -> Dispatch:
        assert self.dispatch
        self._change_to(state_machine.apply_event(self.dispatch, event, self._now))
        self._change_to(state_machine.apply_time(self.dispatch, self._now))
        return self.dispatch

    def review(self) -> None:
        """Follow the dispatch into each window that has begun, and cease it if one of them calls for that."""
        while self.dispatch and self.dispatch.active and self.dispatch.window_end <= self._now:
            # Once a cease is owed, only the present window can bring it forward.
            moment = self._now if self.dispatch.cease_due else self.dispatch.window_end
            window = calendar_repository.get_calendar(self._tx).window_at(moment)
            offer = availability_repository.get_offer(self._tx, self._contract.id, window.start)
            self.apply(WindowBegan(window, offer, in_term=window.start in self._contract.term))
        if self.dispatch:
            self._change_to(state_machine.cease_if_due(self.dispatch, self._now))

    def lock_for_error(self, action: Action, error_code: str) -> bool:
        """Lock the unit for an ERROR in answer to this dispatch's START, or to its last STOP (ruling 51).

        Return False, and lock nothing, if that instruction has locked it before, or there has been no such STOP.
        """
        assert self.dispatch
        dui, latest = self.dispatch.dui, self.dispatch.instruction
        if action is Action.STOP and not latest.cease:
            return False
        number = 1 if action is Action.START else repository.last_stop_sent(self._tx, dui) or latest.number
        if not repository.record_error_answer(self._tx, dui, number, error_code):
            return False
        repository.impose_restriction(self._tx, self._contract.id, Restriction.ERROR_LOCK, error_code)
        wire_dui = repository.get_instruction(self._tx, dui, number).wire_dui(dui)
        message = f"{action} {wire_dui} was answered {error_code}. The unit is locked until support clears it."
        raise_alarm(self._tx, self._contract, StorAlarm.ERROR_LOCK, message)
        return True

    def instruction_message(self) -> Instruction:
        """Return the latest instruction, as it would be sent now."""
        assert self.dispatch
        latest = self.dispatch.instruction
        mw = self.dispatch.mw
        if latest.cease:
            window = calendar_repository.get_calendar(self._tx).window_at(latest.stamp)
            mw = availability_repository.get_offer(self._tx, self._contract.id, window.start).mw or mw
        return Instruction(
            service_type=self._contract.service_type,
            contract_id=self._contract.id,
            dui=latest.wire_dui(self.dispatch.dui),
            mw=mw,
            action=latest.action,
            stamp=latest.stamp,
        )

    def _change_to(self, after: Dispatch) -> None:
        """Store the dispatch's new state, and do whatever the change implies."""
        before = self.dispatch
        self.dispatch = after
        if before is None or after == before:
            return
        repository.save_dispatch(self._tx, after)
        if after.instruction.number != before.instruction.number:
            self._send(after, replaced=before.instruction)
        self._update_alarms(before, after)
        if (after.start_accepted, after.ceased) != (before.start_accepted, before.ceased):
            so_far = Span(after.started, just_after(self._tx.now))
            pending_reports.invalidate(self._tx, ReportInput.DISPATCHES, [so_far])
        if expected_output(after) != expected_output(before):
            metering_repository.set_expected_output(self._tx, self._contract.id, expected_output(after))
        self._set_timer(before, after)

    def _send(self, dispatch: Dispatch, replaced: InstructionRecord | None = None) -> None:
        """Queue the latest instruction. In a pause, only an operator's cease goes, or a STOP that replaces one."""
        latest = dispatch.instruction
        message = self.instruction_message()
        if latest.cease:
            detail = f"{latest.cease} cease"
        else:
            detail = f"{format_decimal(dispatch.mw)} MW at £{format_decimal(dispatch.price)}/MWh"
        summary = f"{latest.action} {message.dui}: {detail}."
        reference = f"{dispatch.dui} {latest.number}"  # `parse_instruction_reference` reads this.
        despite_pause = latest.operators_cease or bool(replaced and replaced.operators_cease and replaced.pending)
        queue_message(self._tx, self._contract, message, summary, reference=reference, despite_pause=despite_pause)

    def _update_alarms(self, before: Dispatch, after: Dispatch) -> None:
        old, new = dispatch_alarms(before), dispatch_alarms(after)
        for kind in old.keys() - new.keys():
            clear_alarm(self._tx, self._contract.id, kind, about=after.dui)
        for kind, message in new.items():
            if message != old.get(kind):
                raise_alarm(self._tx, self._contract, kind, message, about=after.dui)
        if after.active != before.active:
            update_heartbeat_alarm(self._tx, self._contract.id, dispatched=after.active)
        if after.instruction.cease is CeaseKind.AUTOMATIC and after.instruction.number != before.instruction.number:
            self._raise_automatic_cease_alarm(before)

    def _raise_automatic_cease_alarm(self, before: Dispatch) -> None:
        """Raise an alarm for the MW that the platform has just ceased, unless they were being ceased already."""
        if before.state is DispatchState.STOPPING:
            return
        if before.instruction.cease and ceased_by_operator(repository.list_instructions(self._tx, before.dui)):
            return
        if before.cease_due and before.cease_due <= self._now:
            why = "it had run into a window in which it cannot be dispatched"
        else:
            why = "it made an emergency redeclaration"
        message = f"The platform sent a STOP for its {format_decimal(before.mw)} MW, because {why}."
        raise_alarm(self._tx, self._contract, StorAlarm.AUTOMATIC_CEASE, message, about=before.dui)

    def _set_timer(self, before: Dispatch | None, after: Dispatch) -> None:
        old_time, old_kind = (before and state_machine.next_deadline(before)) or (None, None)
        new_time, new_kind = state_machine.next_deadline(after) or (None, None)
        if old_kind and old_kind is not new_kind:
            contract_repository.set_timers(self._tx, old_kind, {self._contract.id: None})
        if new_kind and (new_time, new_kind) != (old_time, old_kind):
            contract_repository.set_timers(self._tx, new_kind, {self._contract.id: new_time})


def parse_instruction_reference(reference: str | None) -> tuple[str, int]:
    """Return the DUI and the number by which a message in the outbox names its instruction."""
    dui, number = (reference or "").split()
    return dui, int(number)
