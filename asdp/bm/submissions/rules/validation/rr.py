"""Q4.3.2: a Replacement Reserve bid must come before the gate of its auction period, which is a clock hour."""

from collections.abc import Iterator
from datetime import datetime

from asdp.bm.submissions.rules.validation.bounds import Arrival, Fault, written
from asdp.time.span import HOUR, ceil_to, floor_to


def faults(arrival: Arrival, start: datetime) -> Iterator[Fault]:
    auction = floor_to(HOUR, start)
    if auction < arrival.window_end:
        why = (
            f"At {written(arrival.minute)} the gate had closed for the auction period from {written(auction)}. "
            f"The first still open was from {written(ceil_to(HOUR, arrival.window_end))}."
        )
        yield "V_RRB_GATE", why  # The code is ours: the rules for RR bids are in a document that we lack.
