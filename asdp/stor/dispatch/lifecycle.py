"""Put events through the dispatch state machine, and carry out what its changes imply."""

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
from asdp.stor.reports.amendments import ReportInput
from asdp.stor.rules import state_machine
from asdp.stor.rules.alarms import StorAlarm, dispatch_alarms
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.dispatch import CeaseKind, Dispatch, DispatchState, InstructionRecord, ceased_by_operator
from asdp.stor.rules.messages import Action, Instruction
from asdp.stor.rules.realtime import expected_output
from asdp.stor.rules.state_machine import DispatchEvent, WindowBegan
from asdp.time.span import Span, just_after


def lock_with_dispatches(tx: Transaction, contract_ids: Collection[str], *, wait: bool = True) -> list[Contract]:
    """And read their latest dispatches in one query, so that no `DispatchLifecycle` needs one of its own."""
    locked = contract_repository.lock_contracts(tx, contract_ids, wait=wait)
    repository.prefetch_latest(tx, [contract.id for contract in locked])
    return locked


class DispatchLifecycle:
    """A contract's latest dispatch, brought up to `now`. The caller holds the contract's lock."""

    def __init__(self, tx: Transaction, contract: Contract, now: datetime) -> None:
        self._tx, self._contract, self._now = tx, contract, now
        self.dispatch = repository.get_latest(tx, contract.id)
        if self.dispatch:
            self._become(state_machine.apply_time(self.dispatch, now))

    def begin(self, dispatch: Dispatch) -> None:
        previous, self.dispatch = self.dispatch, dispatch
        if previous:
            for trouble in (*dispatch_alarms(previous), StorAlarm.AUTOMATIC_CEASE):
                clear_alarm(self._tx, self._contract.id, trouble, about=previous.dui)
        repository.add_dispatch(self._tx, dispatch)
        self._send(dispatch)
        self._set_timer(previous, dispatch)
        metering_repository.set_expected_output(self._tx, self._contract.id, expected_output(dispatch))

    def apply(self, event: DispatchEvent) -> Dispatch:
        assert self.dispatch
        self._become(state_machine.apply_event(self.dispatch, event, self._now))
        self._become(state_machine.apply_time(self.dispatch, self._now))
        return self.dispatch

    def review(self) -> None:
        """Follow it into the windows that have begun, and cease it if one of them calls for that."""
        while self.dispatch and self.dispatch.active and self.dispatch.window_end <= self._now:
            # Once a cease is owed, only the present window can bring it forward.
            moment = self._now if self.dispatch.cease_due else self.dispatch.window_end
            window = calendar_repository.get_calendar(self._tx).window_at(moment)
            offer = availability_repository.get_offer(self._tx, self._contract.id, window.start)
            self.apply(WindowBegan(window, offer, in_term=window.start in self._contract.term))
        if self.dispatch:
            self._become(state_machine.cease_if_due(self.dispatch, self._now))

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
        message = (
            f"{action} {repository.get_instruction(self._tx, dui, number).wire_dui(dui)} was answered {error_code}."
        )
        raise_alarm(
            self._tx, self._contract, StorAlarm.ERROR_LOCK, f"{message} The unit is locked until support clears it."
        )
        return True

    def instruction(self) -> Instruction:
        """The latest, as it would go out now."""
        assert self.dispatch
        order, mw = self.dispatch.instruction, self.dispatch.mw
        if order.cease:
            window = calendar_repository.get_calendar(self._tx).window_at(order.stamp)
            mw = availability_repository.get_offer(self._tx, self._contract.id, window.start).mw or mw
        return Instruction(
            service_type=self._contract.service_type,
            contract_id=self._contract.id,
            dui=order.wire_dui(self.dispatch.dui),
            mw=mw,
            action=order.action,
            stamp=order.stamp,
        )

    def _become(self, after: Dispatch) -> None:
        before, self.dispatch = self.dispatch, after
        if before is None or after == before:
            return
        repository.save_dispatch(self._tx, after)
        if after.instruction.number != before.instruction.number:
            self._send(after, replaced=before.instruction)
        self._update_alarms(before, after)
        if (after.start_accepted, after.ceased) != (before.start_accepted, before.ceased):
            pending_reports.invalidate(
                self._tx, ReportInput.DISPATCHES, [Span(after.started, just_after(self._tx.now))]
            )
        if expected_output(after) != expected_output(before):
            metering_repository.set_expected_output(self._tx, self._contract.id, expected_output(after))
        self._set_timer(before, after)

    def _send(self, dispatch: Dispatch, replaced: InstructionRecord | None = None) -> None:
        """Queue the latest instruction. In a pause, only an operator's cease goes, or a STOP that replaces one."""
        order, message = dispatch.instruction, self.instruction()
        what = (
            f"{order.cease} cease"
            if order.cease
            else f"{format_decimal(dispatch.mw)} MW at £{format_decimal(dispatch.price)}/MWh"
        )
        summary = f"{order.action} {message.dui}: {what}."
        queue_message(
            self._tx,
            self._contract,
            message,
            summary,
            reference=instruction_reference(dispatch.dui, order.number),
            despite_pause=order.operators_cease or bool(replaced and replaced.operators_cease and replaced.pending),
        )

    def _update_alarms(self, before: Dispatch, after: Dispatch) -> None:
        old, new = dispatch_alarms(before), dispatch_alarms(after)
        for trouble in old.keys() - new.keys():
            clear_alarm(self._tx, self._contract.id, trouble, about=after.dui)
        for trouble, message in new.items():
            if message != old.get(trouble):
                raise_alarm(self._tx, self._contract, trouble, message, about=after.dui)
        if after.active != before.active:
            update_heartbeat_alarm(self._tx, self._contract.id, dispatched=after.active)
        if after.instruction.cease is CeaseKind.AUTOMATIC and after.instruction.number != before.instruction.number:
            self._alert_automatic_cease(before)

    def _alert_automatic_cease(self, before: Dispatch) -> None:
        """Raise an alarm for the MW that the platform has just ceased, unless they were already on their way out."""
        if before.state is DispatchState.STOPPING:
            return
        if before.instruction.cease and ceased_by_operator(
            repository.get_instructions(self._tx, [before.dui])[before.dui]
        ):
            return
        if before.cease_due and before.cease_due <= self._now:
            why = "it had run into a window in which it cannot be dispatched"
        else:
            why = "it made an emergency redeclaration"
        message = f"The platform sent a STOP for its {format_decimal(before.mw)} MW, because {why}."
        raise_alarm(self._tx, self._contract, StorAlarm.AUTOMATIC_CEASE, message, about=before.dui)

    def _set_timer(self, before: Dispatch | None, after: Dispatch) -> None:
        old, new = state_machine.next_deadline(before) if before else None, state_machine.next_deadline(after)
        if old and not (new and new[1] is old[1]):
            contract_repository.set_timers(self._tx, old[1], {self._contract.id: None})
        if new and new != old:
            contract_repository.set_timers(self._tx, new[1], {self._contract.id: new[0]})


def instruction_reference(dui: str, number: int) -> str:
    """How an instruction in the outbox names its order."""
    return f"{dui} {number}"


def parse_instruction_reference(reference: str | None) -> tuple[str, int]:
    dui, number = (reference or "").split()
    return dui, int(number)
