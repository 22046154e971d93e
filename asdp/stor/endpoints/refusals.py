"""Log refused messages, as far as their sender's allowance goes."""

from contextlib import suppress
from dataclasses import replace

import structlog

from asdp.core.concurrency.grouping import Grouped
from asdp.core.db.database import Database
from asdp.core.errors import Busy
from asdp.core.monitoring import message_log, metrics
from asdp.core.monitoring.message_log import MessageDirection, MessageVerdict, NewLogEntry
from asdp.core.soap.faults import Fault
from asdp.core.web import incidents
from asdp.core.web.allowance import Allowance
from asdp.stor.endpoints.calls import Call

Refusal = tuple[NewLogEntry, str | None]

LOGGED_IN_EACH_MINUTE = 1200
STRANGERS_EACH_MINUTE = 120

_log = structlog.get_logger()


class Refusals:
    def __init__(self, database: Database) -> None:
        self._entries = Grouped[Refusal, int]("refusals", lambda batch: database.commit(message_log.record_many, batch))
        self._providers = Allowance("refused messages", each_minute=LOGGED_IN_EACH_MINUTE)
        self._strangers = Allowance("messages refused before a login", each_minute=STRANGERS_EACH_MINUTE)

    def worth_logging(self, call: Call) -> bool:
        """Asked once it is known to be refused. One that is not logged is still counted."""
        if call.worth_logging is None:
            call.worth_logging = (self._providers if call.logged_in else self._strangers).spend(call.provider or "")
            if not call.worth_logging:
                metrics.MESSAGES.labels(MessageDirection.IN, call.service.name, MessageVerdict.REFUSED).inc()
        return call.worth_logging

    async def record(self, refusal: Refusal) -> None:
        with suppress(Busy):  # The sender must hear what it got wrong, whatever the state of the store.
            await self._entries.submit(refusal)

    def referenced(self, call: Call, fault: Fault) -> Fault:
        """With the reference of its line in the process's log, if it has one."""
        if not self.worth_logging(call):
            return fault
        reference = incidents.new_reference()
        _log.info("a message was refused", reference=reference, fault=fault.message.partition(":")[0], **call.context())
        return replace(fault, reference=reference)

    async def close(self) -> None:
        await self._entries.close()
