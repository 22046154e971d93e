"""The commands for the Balancing Mechanism and for batches, as processes, against a running platform."""

import json

import pytest

from asdp.bm.margin.rules.adequacy import WarningKind
from asdp.bm.rules.data import SubmissionOutcome
from asdp.cli.bm import acceptances
from asdp.tools.api_client import ApiClient
from tests.support.bm import AGENT, AGENT_PASSWORD, BmUnit
from tests.support.commands import asdp, environment
from tests.support.platform import ok
from tests.support.xml import at, z


@pytest.fixture
def run(platform):
    """Return a command's lines with single spaces, and after them its standard error."""

    def command(line, *more, exit_code=0, **options):
        env = environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token)
        done = asdp(*line.split(), *more, env=env, **options)
        assert done.returncode == exit_code, done.stdout + done.stderr
        if "--json" in line:
            return json.loads(done.stdout)
        return [" ".join(text.split()) for text in (done.stdout + done.stderr).splitlines()]

    return command


def test_agents_and_units_are_registered_changed_and_removed(run):
    assert run("bm put-agent tr_agt --password-stdin", input=AGENT_PASSWORD) == ["The agent TR_AGT is saved."]
    run("bm set-sequence TR_AGT 41")
    run("bm unlock-agent TR_AGT")
    assert run("bm agents")[1:] == ["TR_AGT 41"]
    assert "a new unit needs --agent and --cec" in " ".join(run("bm put-unit GEN-1 --cec 5", exit_code=2))
    run("bm put-unit GEN-1 --agent TR_AGT --cec 50.5 --no-edl")
    run("bm put-unit GEN-1 --cec 60")
    assert run("bm units")[1:] == ["GEN-1 TR_AGT 60 no no C"]
    assert "GEN-1" in run("bm remove-agent TR_AGT", exit_code=1)[0]
    run("bm remove-unit GEN-1")
    run("bm remove-agent TR_AGT")
    assert run("bm agents --json") == []


def test_a_units_data_and_submissions_are_shown(platform, run):
    BmUnit(platform, "GEN-1").prepare(mel=300, ndz=5)
    assert "Verdict accepted" in run("bm telephoned GEN-1 rure 10 150 20 --caller Desk")
    shown = run(f"bm data GEN-1 --from {z(at('08:00'))} --to {z(at('09:00'))}")
    span = "2026-01-14 08:00Z 2026-01-14 09:00Z"
    assert {f"{span} 100 100 submitted 1", f"{span} 2 100 120 110 submitted 1"} <= set(shown)
    assert {"NDZ 5 submitted 1", "RURE 10, 20 from 150 submitted 2"} <= set(shown)
    assert [row["levelTo"] for row in run("bm data GEN-1 MEL --json")] == [300]
    assert run("bm data GEN-1 rr-bids") == ["None."]
    assert [row["id"] for row in run(f"bm submissions --agent {AGENT} --json")] == [1, 2]
    assert "NOBODY" in run("bm submissions --agent NOBODY", exit_code=1)[0]
    assert run("bm submissions --verdict rejected") == ["No submission matches."]
    assert "is not a time such as" in " ".join(run("bm data GEN-1 --from noon", exit_code=2))


def test_an_acceptance_is_previewed_issued_answered_and_listed_with_its_cost(platform, run):
    platform.go_to(at("06:45"))
    BmUnit(platform, "GEN-1").prepare(mel=300)
    profile = [("07:00", 100), ("07:02", 160), ("07:12", 160), ("07:14", 100)]
    points = [f"--point={z(at(time))}={mw}" for time, mw in profile]
    # 12 MWh in all, of which the 10 MW above the first pair give 1.722 MWh at £120, and the rest is at £80.
    assert {"Offer MWh 12.000", "Cost £1,028.89"} <= set(run("bm instruct GEN-1 --preview", *points))
    assert "MEL" in run("bm instruct GEN-1 --preview --mw 310 --minutes 5", exit_code=1)[-1]
    assert run("bm acceptances") == ["There are no acceptances."]
    for _ in range(2):
        assert {"Number 1", "Flags so_flag"} <= set(run("bm instruct GEN-1 --so-flag --key once", *points))
    assert "State rejected_as_inconsistent" in run("bm answer GEN-1 1 reject-inconsistent --yes")
    assert "State confirmed" in run("bm answer GEN-1 1 confirm")
    assert "confirmed yes 12.000 0.000 £1,028.89 100 MW at 07:00Z, 160 MW" in run("bm acceptances GEN-1")[1]
    assert run("bm acceptances GEN-1 1")[-1] == "2026-01-14 15 2 1.722 120 0 110 £206.67"
    assert "GEN-2" in run("bm acceptances GEN-2", exit_code=1)[0]


def test_the_acceptances_of_a_time_are_all_listed_with_exact_totals(platform, run, monkeypatch):
    unit = BmUnit(platform, "GEN-1").prepare(mel=300)
    for issued, times in (
        ("06:45", ("07:24", "07:25", "07:35", "07:36")),
        ("06:50", ("07:40", "07:41", "07:42", "07:43")),
    ):
        platform.go_to(at(issued))
        levels = zip(times, (100, 150, 150, 100), strict=True)
        ok(unit.instruct(points=[{"time": z(at(time)), "level": mw} for time, mw in levels]))
    [first] = run(f"bm acceptances --to {z(at('06:50'))} --json")
    assert ([volume["offer_mwh"] for volume in first["volumes"]], first["offer_mwh"]) == ([4.583, 4.583], 9.167)
    assert "9.167 0.000" in run("bm acceptances")[1]
    assert [row["number"] for row in run(f"bm acceptances --from {z(at('06:50'))} --json")] == [2]
    assert "must be after" in run(f"bm acceptances --from {z(at('07:00'))} --to {z(at('06:00'))}", exit_code=1)[0]
    monkeypatch.setattr(acceptances, "_PAGE_SIZE", 1)
    assert [row["number"] for row in acceptances._fetch_newest(ApiClient(platform.url, platform.token), {}, 9)] == [
        2,
        1,
    ]


def test_a_suspension_that_would_annul_an_acceptance_waits_for_a_yes(platform, run):
    platform.go_to(at("06:45"))
    unit = BmUnit(platform, "GEN-1").prepare(mel=300)
    run("bm instruct GEN-1 --mw 150 --minutes 30")
    refusal = run("bm begin suspension", exit_code=1)
    assert ("GEN-1" in refusal[0], refusal[-1].endswith("add --yes")) == (True, True)
    assert not unit.acceptance(1)["suspended"]
    run("bm begin suspension --yes")
    assert "State annulled" in run("bm acceptances GEN-1 1")
    run(f"bm end suspension 1 --yes --at {z(at('09:00'))}")
    assert run("bm events suspension")[1:] == ["1 planned 2026-01-14 07:00Z 2026-01-14 09:00Z"]
    number = run(f"bm begin outage --from {z(at('20:00'))} --json")["id"]
    assert "State called_off" in run(f"bm call-off outage {number}")


def test_a_low_margin_is_shown_and_warned_of(platform, run):
    platform.go_to(at("06:45"))
    BmUnit(platform, "GEN-1").prepare(mel=300)
    ok(
        platform.api(
            "POST", "/bm/forecasts", {"data": [{"startTime": z(at("07:00")), "transmissionSystemDemand": 250}]}
        )
    )
    assert platform.api("POST", "/bm/requirements", {"margin_mw": 80}).ok
    margin = run("bm margin")
    assert margin[2].startswith("2026-01-14 07:00Z 15 250 -150 50 50 80")
    assert (margin[2].endswith("margin by 30"), "no demand forecast" in margin[-1]) == (True, True)
    assert run("bm shortfall")[1].endswith("-150 0 0 0 150")
    run(f"bm warn inadequate_system_margin --to {z(at('08:00'))} --text Tight")
    assert run("bm warnings")[1].endswith("in_force Tight")
    assert "State cancelled" in run("bm cancel-warning 1")


def test_a_batch_is_proposed_sent_and_made_up(ready, run):
    for name in ("GEN-1", "GEN-2"):
        BmUnit(ready.platform, name).prepare(mel=300, ladder=[(1, 50, 200 if name == "GEN-1" else 300, 0)])
    assert [line.split()[1] for line in run("merit-order")[1:]] == ["U-1", "GEN-1", "GEN-2"]
    assert run("propose 30", exit_code=1)[0].startswith("asdp: only 10 MW of 30 can be had")
    assert run("propose 30 --bm")[1:] == ["STOR U-1 10 150", "BM GEN-1 20 200", "30 MW for £5,500.00 an hour."]
    assert run("propose 30 --bm --send", exit_code=1)[-1].endswith("add --yes")
    assert run("batches") == ["No batch is on the desk."]
    assert run("propose 30 --bm-minutes 15 --send --yes --json")["waiting_mw"] == 30
    assert run("make-up 1 --yes", exit_code=1) == ["asdp: batch 1 has no shortfall"]
    run("bm answer GEN-1 1 reject --yes")
    assert "Short 20" in run("batches 1")
    assert {"BM GEN-2 20 waiting", "Short 0"} <= set(run("make-up 1 --yes"))
    run("bm answer GEN-2 1 reject --yes")
    run("dismiss 1")
    assert run("batches 1 --json")["state"] == "dismissed"


def test_the_choices_that_are_repeated_for_a_quick_start_are_the_platforms(run):
    assert all(kind in " ".join(run("bm warn x", exit_code=2)) for kind in WarningKind)
    assert all(f"'{kind}'" in " ".join(run("bm submissions --verdict x", exit_code=2)) for kind in SubmissionOutcome)
