"""Commands that register, list and remove trading agents and BM units."""

from typing import Annotated, Literal

import typer

from asdp.cli.bm.shared import UnitName, given
from asdp.cli.connection import api_command
from asdp.cli.options import FromStdin, Json
from asdp.cli.output import Columns, escape, print_record, print_records, print_warnings, read_password, time_column
from asdp.tools.api_client import ApiClient

app = typer.Typer()

_PANEL = "Agents and units"
_UNIT_COLUMNS: Columns = {
    "Unit": "name",
    "Agent": "agent",
    "CEC MW": "cec_mw",
    "EDL": lambda unit: "yes" if unit["has_edl"] else "no",
    "Interconnector": lambda unit: "yes" if unit["interconnector"] else "no",
    "Default rule": "default_rule",
    "Elexon id": "elexon_id",
    "Lead party": "lead_party",
    "Fuel": "fuel",
}

AgentName = Annotated[str, typer.Argument(metavar="AGENT", help="The trading agent's name.")]


@api_command(app, _PANEL)
def agents(api: ApiClient, as_json: Json = False) -> None:
    """List the trading agents."""
    columns: Columns = {"Agent": "name", "Last file": "last_sequence", "Locked": time_column("locked_at")}
    print_records(api.get("bm", "agents"), columns, as_json=as_json, empty="There are no trading agents.")


@api_command(app, _PANEL)
def put_agent(api: ApiClient, name: AgentName, from_stdin: FromStdin = False) -> None:
    """Register a trading agent, or change its password."""
    agent = api.call("PUT", "bm", "agents", name, body={"password": read_password(from_stdin)})
    print(f"The agent {escape(agent['name'])} is saved.")


@api_command(app, _PANEL)
def unlock_agent(api: ApiClient, name: AgentName) -> None:
    """Unlock an agent that was locked for sending files too fast."""
    print(f"The agent {escape(api.call('POST', 'bm', 'agents', name, 'unlock')['name'])} is unlocked.")


@api_command(app, _PANEL)
def set_sequence(
    api: ApiClient, name: AgentName, last: Annotated[int, typer.Argument(help="The number of its last EDT file.")]
) -> None:
    """Set the sequence number that an agent's next EDT file must follow."""
    agent = api.call("PUT", "bm", "agents", name, "sequence", body={"last_sequence": last})
    print(f"The next file from {escape(agent['name'])} must follow number {agent['last_sequence']}.")


@api_command(app, _PANEL)
def remove_agent(api: ApiClient, name: AgentName) -> None:
    """Remove a trading agent that has no BM unit and no history."""
    api.call("DELETE", "bm", "agents", name)
    print(f"The agent {escape(name)} is removed.")


@api_command(app, _PANEL)
def units(
    api: ApiClient,
    name: Annotated[str | None, typer.Argument(metavar="UNIT", help="Show only this unit.")] = None,
    as_json: Json = False,
) -> None:
    """List the BM units, or show one. `asdp bm data` shows what a unit has submitted."""
    if name:
        print_record(api.get("bm", "units", name), _UNIT_COLUMNS, as_json=as_json)
    else:
        print_records(api.get("bm", "units"), _UNIT_COLUMNS, as_json=as_json, empty="There are no BM units.")


@api_command(app, _PANEL)
def put_unit(
    api: ApiClient,
    name: UnitName,
    agent: Annotated[str | None, typer.Option(help="Its trading agent. A new unit needs it.")] = None,
    cec: Annotated[
        str | None, typer.Option(metavar="MW", help="Its Connection Entry Capacity. A new unit needs it.")
    ] = None,
    edl: Annotated[bool | None, typer.Option(help="Whether it has an EDL link, and so can be instructed.")] = None,
    interconnector: Annotated[bool | None, typer.Option(help="Whether it belongs to an interconnector.")] = None,
    default_rule: Annotated[Literal["C", "Z"] | None, typer.Option(help="Fill gaps by copying, or with zero.")] = None,
    elexon_id: Annotated[str | None, typer.Option(help="Its id in settlement, such as T_DRAXX-1.")] = None,
    lead_party: Annotated[str | None, typer.Option(help="The name of the party that is paid for it.")] = None,
    fuel: Annotated[str | None, typer.Option(help="Its fuel, such as CCGT or WIND.")] = None,
) -> None:
    """Register a BM unit, or change one. Whatever is not given stays as it is.

    An empty --elexon-id, --lead-party or --fuel removes it.
    """
    stored = {unit.pop("name"): unit for unit in api.get("bm", "units")}.get(name, {})
    if not stored and not (agent and cec):
        raise typer.BadParameter("a new unit needs --agent and --cec")
    changes = given(agent=agent, cec_mw=cec, has_edl=edl, interconnector=interconnector, default_rule=default_rule)
    changes |= {key: text or None for key, text in given(elexon_id=elexon_id, lead_party=lead_party, fuel=fuel).items()}
    print_warnings(api.call("PUT", "bm", "units", name, body=stored | changes).get("warnings", []))
    print(f"The unit {escape(name)} is saved.")


@api_command(app, _PANEL)
def remove_unit(api: ApiClient, name: UnitName) -> None:
    """Remove a BM unit that has no history."""
    api.call("DELETE", "bm", "units", name)
    print(f"The unit {escape(name)} is removed.")
