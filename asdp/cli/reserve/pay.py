"""The command `reserve pay`, which a trading agent can use with its own login."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated

import typer

from asdp.cli import options
from asdp.cli.bm.statement import Daily, OnlyUnit, OwnLogin, fetch_statement
from asdp.cli.output import Record, escape, plain_pounds, print_json, print_table
from asdp.cli.statement import Run, describe_change, describe_source
from asdp.decimals import format_count

app = typer.Typer()


@app.command(rich_help_panel="On a running platform (with ASDP_URL and ASDP_TOKEN)")
def pay(
    first: options.FirstDate = None,
    last: options.LastDate = None,
    month: options.Month = None,
    agent: Annotated[str | None, typer.Option(help="Include only this trading agent's windows.")] = None,
    unit: OnlyUnit = None,
    run: Run = None,
    final: options.OnlyFinal = False,
    daily: Daily = False,
    own_login: OwnLogin = False,
    as_json: options.Json = False,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Show the pay that each BM unit earned and lost on a range of settlement dates, now or as a run froze it."""
    first, last = options.date_range(first, last, month)
    query = {"from": first, "to": last, "unit": unit, "run": run, "final": final, "daily": daily}
    reply = fetch_statement(url, token, ("slow-reserve", "statement"), query, agent=agent, own_login=own_login)
    if as_json:
        print_json(reply)
        return
    whose = reply["agent"] or "every agent"
    print(escape(f"Slow Reserve statement for {whose}, {first} to {last}. {describe_source(reply)}."))
    if not reply["units"]:
        print("No unit had an award for a window of these dates that has ended.")
        return
    print_table(["Unit", "Windows", "Paid", "Not judged", "Total", "Lost", "Notes"], _rows(reply))
    if reply["totals"]["not_judged_windows"]:
        print("Pay that is not judged is in the total, and could still be lost when the missing input comes.")
    if reply["provisional"]:
        print("Provisional: a window of these dates, or the one after it, could still change.")
    if reply["totals"]["lost_windows"] or reply["totals"]["not_judged_windows"]:
        print("The extract slow_reserve_windows gives each window's reasons.")


def _rows(reply: Record) -> Iterator[list[str]]:
    for unit in reply["units"]:
        yield _row(unit["unit"] if reply["agent"] else f"{unit['unit']} ({unit['agent']})", unit)
        yield from (_row(f"  {day['date']}", day) for day in unit["days"] or ())
    yield _row("Total", reply)


def _row(name: str, part: Record) -> list[str]:
    totals = part["totals"]
    money = (plain_pounds(Decimal(str(totals[key]))) for key in ("paid_gbp", "not_judged_gbp", "gbp", "lost_gbp"))
    causes = f" for {', '.join(part['defaults'])}" if part.get("defaults") else ""
    notes = [
        describe_change(part),
        totals["lost_windows"] and f"{format_count(totals['lost_windows'], 'window')} lost{causes}",
        totals["not_judged_windows"] and f"{format_count(totals['not_judged_windows'], 'window')} not judged",
    ]
    return [name, f"{totals['windows']:,}", *money, "; ".join(str(note) for note in notes if note)]
