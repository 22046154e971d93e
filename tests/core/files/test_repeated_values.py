"""A value that a file gives twice is refused, so that neither silently wins."""

import pytest

from asdp.bm.margin import csv_import
from asdp.bm.register import unit_file
from asdp.core.errors import Invalid
from tests.support.commands import asdp


@pytest.mark.parametrize(
    ("column", "value", "why"),
    [
        ("Date", "2026-01-15", "settlementDate and Date"),
        ("Demand_Forecast", "200", "nationalDemand and Demand_Forecast"),
    ],
)
def test_two_names_for_one_forecast_column_must_agree(column, value, why):
    content = f"settlementDate,settlementPeriod,nationalDemand,{column}\n2026-01-14,1,100,{value}"
    with pytest.raises(Invalid, match=f"Row 2: {why} mean the same, and they differ"):
        csv_import.read(content.encode())


def test_a_field_that_a_file_of_bm_units_repeats_is_refused():
    with pytest.raises(Invalid, match="cec_mw: a field may be given only once"):
        unit_file.parse(b'[{"name": "T_A-1", "agent": "A", "cec_mw": 10, "cec_mw": 20}]', "units.json")


def test_a_special_day_that_a_season_s_file_repeats_is_refused(platform, tmp_path):
    days = '"2026-12-24": [["10:30", "13:30"]], "2026-12-24": []'
    dates = '"start_date": "2026-12-01", "end_date": "2026-12-31"'
    (file := tmp_path / "season.json").write_text(
        f'{{{dates}, "working": [], "non_working": [], "special_days": {{{days}}}}}'
    )
    result = asdp("put", "season", "Winter", file, "--url", platform.url, "--token", platform.new_token("admin"))
    assert "2026-12-24: a field may be given only once" in result.stderr
    assert platform.get("/seasons") == []
