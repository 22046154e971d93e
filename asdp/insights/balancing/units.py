"""The list of BM units, and what rows elsewhere say of a unit."""

from asdp.bm.register import service as register_service
from asdp.bm.rules.data import BmUnit
from asdp.insights.calls import Call
from asdp.insights.replies import Reply, Route
from asdp.reporting.datasets import Row

_TYPES = {"T_": "T", "E_": "E", "I_": "I", "M_": "M", "V_": "V", "2_": "S"}
"""Each type of unit, by how its Elexon id starts."""


class UnitRow(Row, kw_only=True):
    """A field that has a default is one that the register does not hold."""

    national_grid_bm_unit: str
    elexon_bm_unit: str
    eic: str | None = None
    fuel_type: str | None
    lead_party_name: str | None
    bm_unit_type: str | None
    fpn_flag: bool
    bm_unit_name: str | None = None
    lead_party_id: str | None = None
    demand_capacity: str | None = None
    generation_capacity: str
    production_or_consumption_flag: str | None = None
    transmission_loss_factor: str | None = None
    working_day_credit_assessment_import_capability: str | None = None
    non_working_day_credit_assessment_import_capability: str | None = None
    working_day_credit_assessment_export_capability: str | None = None
    non_working_day_credit_assessment_export_capability: str | None = None
    credit_qualifying_status: bool = False
    demand_in_production_flag: bool = False
    gsp_group_id: str | None = None
    gsp_group_name: str | None = None
    interconnector_id: str | None = None


def unit_type(unit: BmUnit) -> str | None:
    """Return the letter for a unit's type, such as T for one on the transmission system, or None if it is unknown."""
    letter = "I" if unit.interconnector else _TYPES.get((unit.elexon_id or "")[:2])
    return "G" if letter == "S" and unit.settlement_id.endswith("000") else letter  # A supplier's base unit.


def _list_units(call: Call) -> Reply:
    rows = (
        UnitRow(
            national_grid_bm_unit=name,
            elexon_bm_unit=unit.settlement_id,
            fuel_type=unit.fuel,
            lead_party_name=unit.lead_party,
            bm_unit_type=unit_type(unit),
            fpn_flag=True,
            generation_capacity=f"{unit.cec_mw:.3f}",
        )
        for name, unit in sorted(call.database.query(register_service.list_units).items())
    )
    return Reply(UnitRow, rows, bare=True)


ROUTES = (Route("/reference/bmunits/all", _list_units),)
