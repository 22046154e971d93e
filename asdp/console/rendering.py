"""Render the templates, and define the filters with which they write times and numbers. All values are escaped."""

import hashlib
import secrets
from collections.abc import Callable
from datetime import date, datetime
from decimal import Decimal
from functools import cache, partial
from pathlib import Path
from typing import cast
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from asdp import decimals
from asdp.console import forms
from asdp.core.auth.permissions import Role
from asdp.decimals import format_decimal, format_pounds
from asdp.time.days import to_local
from asdp.time.text import in_local_time, iso

STATIC_DIR = Path(__file__).parent / "static"
STATIC = "static/" + hashlib.sha256(b"".join(map(Path.read_bytes, sorted(STATIC_DIR.glob("*.*"))))).hexdigest()[:12]
"""The address of the static files. It changes with their contents, so a browser may cache them for good."""

_environment = Environment(
    loader=PackageLoader("asdp.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)


def render(template: str, /, **values: object) -> str:
    return _environment.get_template(template).render(values)


@cache
def macro(name: str) -> Callable[..., Markup]:
    """Return a macro by name: `desk.row` is the macro `row` in `parts/desk.html`."""
    template, _, function = name.partition(".")
    return cast(Callable[..., Markup], getattr(_environment.get_template(f"parts/{template}.html").module, function))


def sentence(text: str) -> str:
    """Return text with a capital and a full stop. A name at its start, such as a contract's, keeps its case."""
    first = text.partition(" ")[0].rstrip(":")
    return (text[0].upper() + text[1:] if first.isalpha() and first.islower() else text).removesuffix(".") + "."


def epoch_ms(moment: datetime) -> int:
    """Return milliseconds since 1970, as a browser counts time."""
    return round(moment.timestamp() * 1000)


def figure(number: Decimal | int | None, places: int | None = None) -> str:
    """Return a number with commas and a true minus sign, or a dash for None."""
    if number is None:
        return "–"
    text = f"{Decimal(format_decimal(Decimal(number))):,f}" if places is None else f"{number:z,.{places}f}"
    return text.replace("-", "−")


def format_price(amount: Decimal) -> str:
    """Return a price in pounds with every digit, so that a sum can be checked from it."""
    return format_pounds(amount, max(len(format_decimal(amount).partition(".")[2]), 2))


def format_unit_price(price: Decimal | None) -> str:
    """Return a price per MWh to the penny, or a dash for None."""
    return "–" if price is None else format_pounds(decimals.rounded(price, 2))


def format_mwh(mwh: Decimal | None) -> str:
    """Return an energy to the kWh, or a dash for None."""
    return figure(mwh and decimals.rounded(mwh, 3), 3)


def _local_time(moment: datetime, form: str = "%H:%M:%S", *, zone: bool = True) -> Markup:
    """Return a <time> element in local time, with its zone, and with UTC as its tooltip."""
    local = to_local(moment)
    label = Markup(" <small>{}</small>").format(local.tzname()) if zone else ""
    utc = f"{moment:%Y-%m-%d %H:%M:%S} UTC"
    return Markup('<time datetime="{}" title="{}">{}{}</time>').format(iso(moment), utc, f"{local:{form}}", label)


def _with_date(moment: datetime, *, zone: bool = True) -> Markup:
    """Return "Wed 20 Jan 03:00 GMT", for a time that may be days away."""
    return _local_time(moment, "%a %d %b %H:%M", zone=zone)


def _time_span(start: datetime, end: datetime) -> Markup:
    """Return "Wed 20 Jan 03:00 to 05:00 GMT". The end has a date, and the start a zone, only where they differ."""
    first, last = to_local(start), to_local(end)
    ending = _local_time(end, "%H:%M") if first.date() == last.date() else _with_date(end)
    return Markup("{} to {}").format(_with_date(start, zone=first.tzname() != last.tzname()), ending)


def _countdown(moment: datetime) -> Markup:
    """Return an element in which clock.js counts down to the moment."""
    return Markup('<span class="count" data-until="{}"></span>').format(epoch_ms(moment))


def _format_day(day: date, form: str = "%a {} %b") -> str:
    """Format a date. `{}` stands for the day of the month, with no leading zero."""
    return f"{day:{form.format(day.day)}}"


_environment.filters |= {
    "figure": figure,
    "pounds": format_pounds,
    "price": format_price,
    "unit_price": format_unit_price,
    "mwh": format_mwh,
    "local": _local_time,
    "dated": partial(_local_time, form="%d %b %H:%M:%S"),
    "with_date": _with_date,
    "time_span": _time_span,
    "in_local_time": in_local_time,
    "points_text": forms.format_points,
    "time_field_value": forms.time_field_value,
    "iso": iso,
    "rounded": decimals.rounded,
    "countdown": _countdown,
    "day": _format_day,
    "url_segment": partial(quote, safe=""),
    "sentence": sentence,
    "words": lambda code: code.replace("_", " ").capitalize(),
    "plain": format_decimal,
}
_environment.globals |= {"Role": Role, "static": STATIC, "new_key": secrets.token_urlsafe}
