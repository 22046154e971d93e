import pytest

from asdp.bm.register import unit_file
from asdp.core.errors import Invalid
from tests.support.bm import AGENT, BmUnit


def put(platform, name, **terms):
    return platform.api("PUT", f"/bm/units/{name}", {"agent": AGENT, "cec_mw": 1} | terms)


def test_a_unit_keeps_its_elexon_id_lead_party_and_fuel(platform):
    BmUnit(platform, "GEN-1", elexon_id="t_gen-1", lead_party="Gen Ltd", fuel="ccgt")
    unit = platform.get("/bm/units/GEN-1")
    assert (unit["elexon_id"], unit["lead_party"], unit["fuel"]) == ("T_GEN-1", "Gen Ltd", "CCGT")
    assert "a fuel is one of CCGT" in put(platform, "GEN-1", fuel="peat").text


@pytest.mark.parametrize(("name", "given"), [("GEN-2", "T_GEN-1"), ("GEN-2", "GEN-1"), ("T_GEN-1", None)])
def test_no_id_can_mean_two_units(platform, name, given):
    BmUnit(platform, "GEN-1", elexon_id="T_GEN-1")
    refusal = f"{given or name} already identifies the BM unit GEN-1"
    assert refusal in put(platform, name, elexon_id=given).text
    assert put(platform, "GEN-1", elexon_id="T_GEN-1").ok
    with pytest.raises(Invalid, match=f"line 3: {refusal}"):
        unit_file.parse(f"name,agent,cec_mw,elexon_id\nGEN-1,A,1,T_GEN-1\n{name},A,1,{given or ''}".encode(), "units")


def test_a_unit_file_keeps_the_case_of_a_lead_party():
    content = b"name,agent,cec_mw,elexon_id,lead_party,fuel\nGEN-1,A,1,T_GEN-1,Gen Ltd,wind"
    unit = unit_file.parse(content, "units")["GEN-1"]
    assert (unit.settlement_id, unit.lead_party, unit.fuel) == ("T_GEN-1", "Gen Ltd", "WIND")
