"""`asdp windows`, with a platform and with none."""

import json

import pytest

from tests.support.commands import asdp, environment
from tests.support.xml import DAY, at, z


@pytest.mark.one_store
def test_offline_it_prints_what_a_platform_does_even_as_the_clocks_change(platform):
    asked = ("windows", "--day", "2026-03-27", "--days", 3, "--json")
    online = asdp(*asked, env=environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token))
    assert asdp(*asked, "--offline").stdout == online.stdout
    windows = json.loads(online.stdout)
    assert (windows[0]["start"], windows[-1]["end"]) == ("2026-03-27T05:00:00Z", "2026-03-30T04:00:00Z")
    assert [each["start"] for each in windows[1:]] == [each["end"] for each in windows[:-1]]


def test_a_calendar_file_replaces_the_built_in_windows(tmp_path):
    calendar = tmp_path / "seasons.csv"
    calendar.write_text("Date,Season,WD_NWD,Window 1 Start Time,Window 1 End Time\n14/01/2026,19.5,WD,07:00,12:00\n")
    windows = json.loads(asdp("windows", "--seasons", calendar, "--day", DAY, "--json").stdout)
    firm = [(each["start"], each["end"]) for each in windows if each["kind"] == "firm"]
    assert firm == [(z(at("07:00")), z(at("12:00")))]


@pytest.mark.parametrize(
    ("flags", "said"), [((), "or give --offline"), (("--offline", "--day", "9999-12-31"), "not in the years")]
)
def test_a_mistake_is_explained(flags, said):
    done = asdp("windows", *flags)
    assert (done.returncode, said in done.stderr) == (1, True)
