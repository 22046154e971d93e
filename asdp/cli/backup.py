"""The backup and restore commands."""

from pathlib import Path
from typing import Annotated

import typer

from asdp.cli import local
from asdp.cli.output import safe

app = typer.Typer()

_MOMENT = "%Y-%m-%d %H:%M:%SZ"


@app.command(rich_help_panel=local.PANEL)
def backup(file: Annotated[Path, typer.Argument(help="It appears only when it is complete.")]) -> None:
    """Copy the whole store to one file, while the platform goes on serving. The secret key is not in it."""
    from asdp.core.settings import Settings
    from asdp.upkeep.backup import back_up

    label, rows = back_up(Settings.from_environment(), file)
    print(f"Backed up {rows:,} rows to {file}, as they stood at {label.made_at:{_MOMENT}}.")
    print("The secret key is not in it, and a restore needs that too.")


@app.command(rich_help_panel=local.PANEL)
def restore(
    file: Annotated[Path, typer.Argument(help="From asdp backup, on either database.")],
    check: Annotated[bool, typer.Option("--check", help="Only check the file and the key.")] = False,
) -> None:
    """Restore a backup into an empty store. This is also how to move between SQLite and PostgreSQL."""
    from asdp.core.settings import Settings
    from asdp.upkeep import restore as restoring

    settings = Settings.from_environment()
    if check:
        label = restoring.check(settings, file)
        print(f"{file} is a whole backup from {label.made_at:{_MOMENT}}, and the key is right.")
        return
    done = restoring.restore(settings, file, actor=local.actor())
    print(f"Restored {done.rows:,} rows into {done.where}, as they stood at {done.label.made_at:{_MOMENT}}.")
    if done.withheld:
        units = safe(", ".join(done.withheld))
        print(f"A START may or may not have reached these units, and will not be sent. Telephone them: {units}.")
    if last := done.last_publication:
        print(f"The last publication is {last}. A reader whose cursor is past that must set it back to {last}.")
