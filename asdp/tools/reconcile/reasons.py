"""Say how the platform reached a half hour's figures, from the rows of its extracts."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

from asdp.decimals import format_decimal, format_pounds, rounded
from asdp.stor.settlement.rules.availability import UnpaidReason
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.text import parse_time
from asdp.tools.reconcile.provider_file import HalfHour

ExtractRow = Mapping[str, str]

_NO_DISPATCH = "No dispatch instructed any power."


def explain(column: str, half_hour: HalfHour, row: ExtractRow, dispatches: Sequence[ExtractRow]) -> list[str]:
    """Return the sentences that account for one of our figures.

    `row` joins the half hour's rows of `payments` and `volumes`. `dispatches` are its contract's rows of `performance`.
    """
    sentences: list[str] = []
    if column in ("availability_gbp", "total_gbp"):
        sentences += _availability(half_hour, row, dispatches)
    if column == "metered_mwh":
        sentences.append(f"Output is known for {row['metered_min']} of its 30 minutes.")
    elif column != "availability_gbp":
        sentences += _energy(column, row, dispatches)
    if row["provisional"] == "true":
        sentences.append("Our figure is provisional: a metering file or the end of a dispatch is awaited.")
    return sentences


def _availability(half_hour: HalfHour, row: ExtractRow, dispatches: Sequence[ExtractRow]) -> Iterator[str]:
    if not row["awarded_mw"]:
        yield "It is in no awarded window."
        return
    rate = f"{row['awarded_mw']} MW at £{row['availability_price']}/MW/h"
    yield f"{_figure(row['paid_min'], 2)} of {_figure(row['awarded_min'], 2)} awarded minutes are paid, for {rate}."
    reasons = [UnpaidReason(code) for code in row["unpaid_because"].split(";") if code]
    for reason in reasons:
        minutes = f" for {_figure(row['no_heartbeat_min'], 2)} min" if reason is UnpaidReason.NO_HEARTBEAT else ""
        yield f"{reason.label}{minutes}."
    if UnpaidReason.UNDER_DELIVERED in reasons:
        day = OperationalDay.containing(SettlementDay(half_hour.date).periods[half_hour.period - 1].start)
        for dispatch in dispatches:
            if dispatch["delivered_enough"] == "false" and parse_time(dispatch["started"]) in day.span:
                energy = f"{_figure(dispatch['delivered_mwh'])} of {_figure(dispatch['instructed_mwh'])} MWh"
                yield f"{dispatch['dui']} of {dispatch['started']} delivered {energy}."


def _energy(column: str, row: ExtractRow, dispatches: Sequence[ExtractRow]) -> Iterator[str]:
    if not row["duis"]:
        yield _NO_DISPATCH
        return
    duis = row["duis"].split(";")
    found = [dispatch for dispatch in dispatches if dispatch["dui"] in duis]
    for dispatch in found:
        ceased = f"ceased at {dispatch['ceased']}" if dispatch["ceased"] else "has not ceased"
        yield f"{dispatch['dui']}, for {dispatch['mw']} MW, started at {dispatch['started']} and {ceased}."
    if len(found) < len(duis):
        yield f"Power was instructed under {' and '.join(duis)}."
    if column == "instructed_mwh":
        yield "Instructed energy follows the contract's response time and ramp rates."
        return
    baselines = " and ".join(dispatch["baseline_mw"] for dispatch in found if dispatch["baseline_mw"])
    above = f"above a baseline of {baselines} MW" if baselines else "above the baseline"
    yield f"{row['delivered_mwh']} MWh counts: output {above}, up to the dispatched MW, in the instructed minutes."
    if column != "delivered_mwh":
        price = row["utilisation_price"]
        paid = f"£{price}/MWh" if price else "each dispatch's own price"
        yield f"At {paid} that is {format_pounds(Decimal(row['utilisation_gbp']))}."
    if row["disputed"] == "true":
        sources = f"it shows {_figure(row['file_mwh'])} MWh, and real-time readings {_figure(row['rtm_mwh'])}"
        yield f"The metering file is disputed, so the readings are paid on: {sources}."


def _figure(text: str, places: int = 3) -> str:
    return format_decimal(rounded(Decimal(text or 0), places))
