"""The `asdp bm` commands, for the Balancing Mechanism. A module of commands has an `app`, and is listed here."""

import typer

from asdp.cli.bm import acceptances, events, margin, prices, register, settle, statement, unit_data
from asdp.cli.options import OPERATE_PANEL

bm = typer.Typer(
    no_args_is_help=True, help="Run the Balancing Mechanism (BM): its units, acceptances, margin and prices."
)
for module in (acceptances, unit_data, margin, events, register, prices, settle, statement):
    bm.add_typer(module.app)

app = typer.Typer()
app.add_typer(bm, name="bm", rich_help_panel=OPERATE_PANEL)
