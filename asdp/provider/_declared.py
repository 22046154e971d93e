"""What a client has declared since it started, which the checks on callbacks need."""

import time
from collections import defaultdict
from collections.abc import Container
from contextlib import suppress
from datetime import datetime, timedelta
from decimal import Decimal

from asdp.stor.rules.messages import Availability, AvailabilityConfirmation, Message, Validation
from asdp.time.span import DAY, SECOND, Span, floor_to


class Declared:
    def __init__(self) -> None:
        self.sent: dict[str, dict[Span, list[tuple[datetime, Decimal | None]]]] = defaultdict(dict)
        """By contract and window: the stamp and MW of each declaration that is still to be confirmed."""
        self._accepted: dict[str, dict[Span, tuple[datetime, Decimal]]] = defaultdict(dict)
        self._began = time.monotonic()

    def possible_windows(self, message: Message, now: datetime) -> Container[Span]:
        """Return the windows that a confirmation may name: any, if it answers a declaration from before a restart."""
        began = floor_to(SECOND, now - timedelta(seconds=time.monotonic() - self._began))
        if isinstance(message, AvailabilityConfirmation) and message.stamp < began:
            return {Span(each.start, each.end) for each in message.windows}
        return self.sent.get(message.contract_id, {})

    def note_sent(self, message: Availability) -> None:
        sent, accepted = self.sent[message.contract_id], self._accepted[message.contract_id]
        for old in [span for span in sent if span.end < message.stamp - DAY]:
            del sent[old]
            accepted.pop(old, None)
        for window in message.windows:
            waiting = [each for each in sent.get(window.span, []) if each[0] > message.stamp - DAY]
            sent[window.span] = [*waiting, (message.stamp, window.bids[0].mw)]

    def note_refused(self, message: Availability) -> None:
        """No confirmation will come, so it must not be taken for the next one of the same second."""
        for window in message.windows:
            with suppress(KeyError, ValueError):
                self.sent[message.contract_id][window.span].remove((message.stamp, window.bids[0].mw))

    def note_confirmed(self, message: AvailabilityConfirmation) -> None:
        """Its stamp is that of the declaration. Two in one second are confirmed in the order in which they came."""
        for window in message.windows:
            waiting = self.sent[message.contract_id].get(span := Span(window.start, window.end), [])
            if found := next((each for each in waiting if each[0] == message.stamp), None):
                waiting.remove(found)
                accepted, (stamp, mw) = self._accepted[message.contract_id], found
                overtaken = span in accepted and accepted[span][0] > stamp  # Its delivery had to be tried again.
                if window.validation is Validation.VALID and mw is not None and not overtaken:
                    accepted[span] = stamp, mw

    def mw_at(self, contract_id: str, moment: datetime) -> Decimal | None:
        return next((mw for span, (_, mw) in self._accepted.get(contract_id, {}).items() if moment in span), None)
