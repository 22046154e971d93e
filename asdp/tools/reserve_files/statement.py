"""A statement's columns, as text."""

from datetime import date
from decimal import Decimal
from functools import lru_cache

from asdp.decimals import format_decimal
from asdp.slow_reserve.rules.days import to_moment
from asdp.slow_reserve.rules.results import JudgedWindow
from asdp.time.text import iso

COLUMNS = (
    *("unit", "product", "day", "window", "window_start", "verdict", "contracted_mw", "clearing_price"),
    *("defaults", "not_judged", "why", "availability_gbp", "lost_gbp", "instructed_mwh", "delivered_mwh"),
    "utilisation_gbp",
)
OUTSIDE_THE_VERDICT = (
    "Not in the files, so outside these verdicts: lateness, withdrawals after the gate, heartbeats, rejected "
    "acceptances, Power Available (5.4.2), excessive prices, transfers and the charge in 17.3."
)


Cells = tuple[str, ...]
"""A row's text for each of `COLUMNS`."""


def to_cells(row: JudgedWindow) -> Cells:
    unit, product, day, window, start, verdict, mw, price, findings, earned, lost, instructed, delivered, paid = row
    day_text, window_text, start_text = _format_window(day, window, start)
    defaults, not_judged, why = _format_findings(row) if findings else ("", "", "")
    return (
        unit,
        str(product),
        day_text,
        window_text,
        start_text,
        str(verdict),
        _format_mw(mw),
        _format_price(price),
        defaults,
        not_judged,
        why,
        str(earned),
        str(lost),
        "" if instructed is None else str(instructed),
        "" if delivered is None else str(delivered),
        "" if paid is None else str(paid),
    )


_format_mw = lru_cache(maxsize=4096)(format_decimal)


def _format_findings(row: JudgedWindow) -> tuple[str, str, str]:
    return ";".join(row.defaults), ";".join(row.not_judged), row.why


@lru_cache(maxsize=20_000)
def _format_window(day: date, window: int, start: int) -> tuple[str, str, str]:
    return str(day), str(window), iso(to_moment(start))


@lru_cache(maxsize=4096)
def _format_price(price: Decimal | None) -> str:
    """Return a price with two decimal places, or with all of them if it has more."""
    if price is None:
        return ""
    whole, _, fraction = format_decimal(price).partition(".")
    return f"{whole}.{fraction:0<2}"
