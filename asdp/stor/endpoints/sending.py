"""Queue a message for a provider."""

from asdp.core.db.database import Transaction
from asdp.core.outbox import repository as outbox_repository
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.messages import Instruction, Message, to_wire_fields


def reference_to(dui: str, number: int) -> str:
    """How an instruction in the outbox names its order."""
    return f"{dui} {number}"


def referred_to(reference: str | None) -> tuple[str, int]:
    dui, number = (reference or "").split()
    return dui, int(number)


def send(
    tx: Transaction,
    contract: Contract,
    message: Message,
    summary: str,
    *,
    reference: str | None = None,
    despite_pause: bool = False,
) -> None:
    """It goes when this transaction commits. `summary` opens its entry in the message log.

    While a restored store is paused, it waits unless it is sent `despite_pause`.
    """
    outbox_repository.queue(
        tx,
        service=message.service,
        party=contract.provider,
        subject=contract.id,
        fields=to_wire_fields(message),
        summary=summary,
        reference=reference,
        urgent=isinstance(message, Instruction),
        despite_pause=despite_pause,
    )
