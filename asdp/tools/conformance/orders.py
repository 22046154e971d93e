"""The instructions that a run has sent, and the confirmations that belong to each."""

from dataclasses import dataclass, field, replace
from datetime import datetime

from asdp.stor.dispatch.service import new_dui
from asdp.stor.rules.confirmation import INVALID_DUI, ConfirmationCase, confirmation_rule
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX, Dispatch
from asdp.stor.rules.findings import Finding
from asdp.stor.rules.messages import DispatchConfirmation, Instruction, Message
from asdp.stor.rules.provider_side import placeholder_dispatch
from asdp.tools.conformance.exchanges import Heard


@dataclass(eq=False)
class Issued:
    dispatch: Dispatch
    answers: list[Heard] = field(default_factory=list)
    taken: DispatchConfirmation | None = None


def is_repeat(message: Message | None, earlier: Message | None) -> bool:
    """The same in all but its stamp."""
    return message is not None and earlier is not None and replace(message, stamp=earlier.stamp) == earlier


class Orders:
    def __init__(self) -> None:
        self._by_dui: dict[str, Issued] = {}
        self._by_contract: dict[str, Issued] = {}
        self.void: set[str] = set()

    def void_dui(self) -> str:
        """For an instruction that should be refused, whose confirmation must not be taken for another's."""
        self.void.add(dui := new_dui())
        return dui

    def issue(self, message: Instruction, now: datetime) -> Issued:
        issued = Issued(placeholder_dispatch(message, now))
        self._by_dui[issued.dispatch.dui] = self._by_contract[message.contract_id] = issued
        return issued

    def meant_by(self, contract_id: str | None, dui: str | None) -> Issued | None:
        if dui in self.void:
            return None
        return self._quoted(dui) or self._by_contract.get(contract_id or "")

    def take(self, message: DispatchConfirmation, now: datetime) -> Finding | None:
        if message.dui in self.void:
            return Finding(INVALID_DUI, "that instruction should have been refused, and never confirmed")
        issued, owner = self.meant_by(message.contract_id, message.dui), self._quoted(message.dui)
        case = ConfirmationCase(
            message=message,
            dispatch=issued.dispatch if issued else None,
            dui_owner=owner.dispatch.contract_id if owner else None,
            now=now,
        )
        finding = confirmation_rule.first(case)
        if issued and not finding:
            order = replace(issued.dispatch.instruction, outcome=case.outcome, error_code=case.error_code)
            issued.dispatch, issued.taken = replace(issued.dispatch, instruction=order), message
        return finding

    def _quoted(self, dui: str | None) -> Issued | None:
        return None if dui is None else self._by_dui.get(dui.removeprefix(EMERGENCY_PREFIX))
