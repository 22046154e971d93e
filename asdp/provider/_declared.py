"""What a client has declared since it started, which the checks on callbacks need."""

from collections import defaultdict
from contextlib import suppress
from datetime import datetime
from decimal import Decimal

from asdp.stor.rules.messages import Availability, AvailabilityConfirmation, Validation
from asdp.time.span import DAY, Span


class Declared:
    def __init__(self) -> None:
        self.sent: dict[str, dict[Span, list[tuple[datetime, Decimal | None]]]] = defaultdict(dict)
        """By contract and window: the stamp and MW of each declaration that is still to be confirmed."""
        self._accepted: dict[str, dict[Span, Decimal]] = defaultdict(dict)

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
                if window.validation is Validation.VALID and found[1] is not None:
                    self._accepted[message.contract_id][span] = found[1]

    def mw_at(self, contract_id: str, moment: datetime) -> Decimal | None:
        return next((mw for span, mw in self._accepted.get(contract_id, {}).items() if moment in span), None)
