"""The `asdp reserve` commands, for Slow Reserve. A module of commands has an `app`, and is listed here."""

import typer

from asdp.cli.options import KIT_PANEL
from asdp.cli.reserve import check, pay, platform, statement

reserve = typer.Typer(no_args_is_help=True, help="Slow Reserve: will I be paid, and if not why?")
for module in (statement, check, platform, pay):
    reserve.add_typer(module.app)

app = typer.Typer()
app.add_typer(reserve, name="reserve", rich_help_panel=KIT_PANEL)
