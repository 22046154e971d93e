"""The fields of a Replacement Reserve bid."""

import re
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from functools import partial

from asdp.bm.rules.data import RrBid
from asdp.bm.submissions.formats import fields
from asdp.bm.submissions.formats.fields import Misformatted

_LABEL = re.compile(r"[A-Za-z0-9_-]{1,9}")


def _quarter_hour(field: str) -> datetime | None:
    if (start := fields.rr_time(field)) and start.minute % 15:
        raise Misformatted("which does not start a quarter hour")
    return start


def _price(field: str) -> Decimal | None:
    if (price := fields.decimal(field)) and round(price, 2) != price:
        raise Misformatted("which has more than 2 decimal places")
    return price


def _one_of(choices: Sequence[str], field: str) -> str | None:
    if (word := field.strip().upper()) and word not in choices:
        raise Misformatted(f"which is not {' or '.join(choices)}")
    return word or None


def _label(field: str) -> str | None:
    if (label := field.strip()) and not _LABEL.fullmatch(label):
        raise Misformatted("which is not up to 9 letters, digits, - or _")
    return label or None


_READERS: dict[str, fields.Reader] = {
    "Time from": _quarter_hour,
    "Direction": partial(_one_of, ("UP", "DOWN")),
    "Level": fields.decimal,
    "Minimum level": fields.decimal,
    "Divisible": partial(_one_of, ("TRUE", "FALSE")),
    "Price": _price,
    "Bid ID": _label,
    "Associated bid type": partial(_one_of, ("LINK", "MULT", "EXCL")),
    "Associated bid set": _label,
}
_OPTIONAL = ("Minimum level", "Associated bid type", "Associated bid set")


def read(given: Sequence[str]) -> RrBid:
    """From the fields after the unit's name. Any beyond the last are ignored."""
    names = list(_READERS)
    values = fields.read(names, list(_READERS.values()), [*given, *[""] * len(names)][: len(names)])
    if lacking := [name for name, value in zip(names, values, strict=True) if value is None and name not in _OPTIONAL]:
        raise Misformatted(f"An RR bid must have these, and there is nothing in: {', '.join(lacking).lower()}.")
    bid = RrBid(*values)
    group = bid.associated_set and bid.associated_set.upper()
    return bid._replace(divisible=values[names.index("Divisible")] == "TRUE", associated_set=group)
