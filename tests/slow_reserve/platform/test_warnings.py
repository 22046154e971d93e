"""An agent is told at once when a submission would lose a contracted window. The submission's verdict stands."""

from unittest import mock

import pytest

from asdp.slow_reserve import submission_warnings
from tests.support import star
from tests.support.agent import Agent, levels, pn, sbm
from tests.support.bm import BmUnit
from tests.support.platform import ok
from tests.support.reserve import award, import_awards, windows
from tests.support.xml import at, z


@pytest.fixture
def agent(platform, holder):
    import_awards(platform, award("10:00", "11:30"))
    return Agent(platform)


def edl(agent, record):
    reply = ok(agent.http("POST", "/edl", record))
    assert reply["accepted"], reply
    return [(warning["code"], warning["why"]) for warning in reply["warnings"]]


def mel(mw, start, end):
    return f"MEL,BMUNIT01,14-JAN-2026 {start},{mw},14-JAN-2026 {end},{mw}"


def test_an_edt_file_is_accepted_and_its_wrn_names_the_window_the_cost_and_the_deadline(platform, agent):
    ok(agent.put(1, sbm(pn(190))))
    assert (agent.notice(1, "ACC"), levels(platform)) == ("BMU BMUNIT01 OK\n<EOF>\n", [190])
    heading, unit = agent.notice(1, "WRN").splitlines()[1:3]
    assert heading.startswith(
        "<AVAL>,<This loses the PSR window from 2026-01-14 10:00Z to 2026-01-14 10:30Z, worth GBP 100.00 of Slow"
    )
    assert heading.endswith("leave room for the award, by 2026-01-14 09:00Z (Terms 5.3.1).>")
    assert ("190" in heading, "\\" in heading, unit) == (True, False, "BMU BMUNIT01")
    assert windows(platform, "defaults") == [(["AVAL"],), ([],), ([],)]


def test_an_edt_star_reply_counts_the_warnings_at_its_location(platform, agent):
    offer = star.record("BidOffer", Unit="BMUNIT01", Start="11:30", End="12:00", From=5, To=5)
    bid = star.record("BidOffer", Unit="BMUNIT01", Start="11:30", End="12:00", Pair=-1, From=-5, To=-5, Offer=40)
    reply = ok(agent.http("POST", "/edt-star", star.document(offer, bid)))
    assert ('Outcome="ACCEPTED"' in reply.text, reply.headers["Warning-Count"]) == (True, "1"), reply.text
    (warning,) = ok(agent.http("GET", reply.headers["Location"].removeprefix("/bm/v1")))["warnings"]
    assert (warning["code"], "window from 2026-01-14 11:00Z" in warning["why"]) == ("COVR", True)


def test_windows_in_a_row_share_a_warning_and_one_that_has_ended_has_none(platform, agent):
    platform.go_to(at("09:50"))
    ((code, why),) = edl(agent, "MZT,BMUNIT01,90")
    assert (code, "the 3 PSR windows from 2026-01-14 10:00Z to 2026-01-14 11:30Z, worth GBP 300.00" in why) == (
        "MZT",
        True,
    )
    platform.go_to(at("10:40"))
    (_, under_way), (_, next_one) = edl(agent, "MZT,BMUNIT01,80")
    assert under_way.startswith("This still loses the PSR window from 2026-01-14 10:30Z")
    assert "The time to mend it has passed" in under_way
    assert next_one.endswith("by 2026-01-14 11:00Z (Terms 5.3.2).")


def test_there_is_no_warning_of_a_default_that_is_mended_or_at_another_time(platform, agent):
    assert [code for code, _ in edl(agent, mel(110, "10:30", "11:00"))] == ["COVR", "AVAL"]
    assert edl(agent, mel(0, "15:00", "16:00")) == []
    assert [why[:16] for _, why in edl(agent, mel(119, "10:30", "11:00"))] == ["This still loses"] * 2
    assert edl(agent, mel(120, "10:30", "11:00")) == []


def test_the_first_window_of_a_day_covers_the_last_of_the_day_before(platform, agent):
    import_awards(platform, award("22:30", "23:00"))
    assert [code for code, _ in edl(agent, mel(110, "23:10", "23:20"))] == ["COVR"]


@pytest.mark.parametrize(("start", "end", "now"), [("15:00", "15:30", "15:35"), ("22:30", "23:00", "23:05")])
def test_a_window_that_has_just_ended_can_still_be_lost_in_its_crossover(platform, holder, start, end, now):
    import_awards(platform, award(start, end))
    platform.go_to(at(now))
    ((code, why),) = edl(Agent(platform), mel(110, now, "23:30"))
    assert (code, why.startswith(f"This loses the PSR window from 2026-01-14 {start}Z")) == ("COVR", True)
    assert windows(platform, "defaults") == [(["COVR"],)]


def test_a_limit_can_be_mended_until_it_takes_effect(platform, agent):
    platform.go_to(at("10:05"))
    ((_, why),) = edl(agent, mel(110, "10:20", "10:25"))
    assert why.endswith("since the PN can no longer change, by 2026-01-14 10:20Z (Terms 5.3.2).")
    platform.go_to(at("10:19"))
    ((remedies,),) = windows(platform, "remedies", query="verdict=lost")
    assert [it["deadline"] for it in remedies] == [z(at("10:20"))]
    assert (edl(agent, mel(200, "10:20", "10:25")), windows(platform, query="verdict=lost")) == ([], [])


def test_an_agent_is_not_told_what_the_units_former_agent_was_awarded(platform, agent):
    platform.go_to(at("10:10"))
    BmUnit(platform, agent="RIVAL")
    ((_, why),) = edl(Agent(platform, "RIVAL"), "MZT,BMUNIT01,90")
    assert why.startswith("This loses the 2 PSR windows from 2026-01-14 10:30Z")


def test_a_revision_by_telephone_is_warned_of_too(platform, agent):
    body = {"type": "NTO", "values": ["20"], "caller": "The duty trader"}
    assert [it["code"] for it in ok(platform.api("POST", "/bm/units/BMUNIT01/telephoned", body))["warnings"]] == [
        "RESP"
    ]


def test_a_failure_of_the_check_does_not_fail_the_submission(platform, agent):
    with mock.patch.object(submission_warnings, "StoredData", side_effect=ZeroDivisionError):
        ok(agent.put(1, sbm(pn(190))))
        assert "<NOT_CHECKED>" in agent.notice(1, "WRN")
        assert [code for code, _ in edl(agent, "MZT,BMUNIT01,90")] == ["NOT_CHECKED"]
    assert levels(platform) == [190]


def test_with_no_award_no_data_is_read(platform, holder):
    with mock.patch.object(submission_warnings.service, "load_awards") as load:
        assert edl(Agent(platform), "MZT,BMUNIT01,90") == []
    load.assert_not_called()
