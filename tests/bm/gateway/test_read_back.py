"""What a trading agent reads by its own login, and what it must not."""

import threading
from contextlib import closing
from datetime import datetime, timedelta
from decimal import Decimal
from unittest import mock

import pytest
from sqlalchemy import JSON, column, table

from asdp.bm.acceptances.service import instructions
from asdp.bm.register import repository as register_repository
from asdp.bm.submissions.repository import submissions
from asdp.core.columns import Exact, Instant
from asdp.core.db.connect import open_database
from tests.core.db.test_upgrading import as_it_is, make_earlier
from tests.support.agent import Agent, pn, sbm
from tests.support.bm import AGENT, BmUnit, add_agent
from tests.support.platform import ok, reasons
from tests.support.xml import at, z

RANGE = f"from={z(at('09:00'))}&to={z(at('12:00'))}"
KINDS = ("pn", "qpn", "mel", "mil", "sel", "sil", "fpn", "bod", "rr-bids")
TYPES = {datetime: Instant(), Decimal: Exact(), dict: JSON(), list: JSON()}
NOTE = "the control room's own words"


@pytest.fixture
def own(platform):
    """BMUNIT01 at 10:00, with an acceptance, beside another agent."""
    unit = BmUnit(platform).prepare(mel=500, ndz=0)
    add_agent(platform, "RIVAL")
    platform.put_clock_at(at("10:00"))
    ok(unit.instruct(target_mw=140, minutes=10, note=NOTE))
    return unit


def read(platform, path, agent=AGENT):
    return ok(Agent(platform, agent).http("GET", path))


def test_an_agent_reads_what_staff_read_of_its_unit_and_its_submissions(platform, own):
    paths = [f"/units/BMUNIT01/{kind}?{RANGE}" for kind in KINDS]
    paths += [
        "/units/BMUNIT01/dynamics",
        "/units",
        "/limits",
        "/submissions",
        "/submissions/1",
        "/submissions/1/notices",
    ]
    for path in paths:
        assert read(platform, path) == platform.get(f"/bm{path}"), path
    assert read(platform, paths[0])[0]["submissionId"] == 1
    assert read(platform, "/agent") == platform.get(f"/bm/agents/{AGENT}")


def test_a_default_is_marked_and_a_file_comes_back_with_its_verdict(platform):
    BmUnit(platform)
    agent, content = Agent(platform), sbm(pn(7), pn(9, unit="NOBODY"))
    address = agent.put(1, content).headers["Location"]
    agent.notice(1, "ACC")
    path = address.removeprefix("/bm/v1")
    verdict = read(platform, path)
    assert (verdict["outcome"], verdict["findings"][0]["code"]) == ("partly_accepted", "V_GEN_4")
    assert read(platform, f"{path}/content").content == content
    platform.put_clock_at(at("10:59"))
    platform.go_to(at("11:01"))
    [row] = read(platform, f"/units/BMUNIT01/pn?from={z(at('10:00', 1))}&to={z(at('11:00', 1))}")
    assert (row["levelFrom"], row["source"]) == (7, "defaulted")


def test_an_acceptance_has_its_volumes_and_cost_but_no_operators_name_or_note(platform, own):
    ok(own.answer(1, "confirm", note=NOTE))
    ok(own.instruct(target_mw=60, minutes=40))
    ok(Agent(platform).http("POST", "/instructions/BMUNIT01/2/reject", '{"note": "mine"}'))
    listed = read(platform, "/acceptances")
    for item in listed:
        staff, shown = own.acceptance(item["number"]), read(platform, f"/units/BMUNIT01/acceptances/{item['number']}")
        assert shown | {"id": item["id"]} == item
        assert (item["volumes"], item["cost_gbp"]) == (staff["volumes"], staff["cost_gbp"])
        assert item["cost_gbp"]
        assert not {"actor", "note", "batch_id"} & set(item)
    costs = [
        [(it["id"], it["cost_gbp"]) for it in rows] for rows in (listed, platform.get("/bm/acceptances?priced=true"))
    ]
    assert costs[0] == costs[1]
    answers = [(item["answered_by"], item["answer_note"]) for item in listed]
    assert answers == [(f"agent:{AGENT}", "mine"), ("the system operator", "")]
    assert read(platform, f"/acceptances?before={listed[0]['id']}&unit=BMUNIT01") == listed[1:]
    assert [read(platform, f"/acceptances?{end}={z(at('10:00'))}") for end in ("from", "to")] == [listed, []]


def test_anothers_affairs_look_like_nobodys(platform, own):
    paths = [f"/units/BMUNIT0#/{kind}?{RANGE}" for kind in KINDS]
    paths += ["/units/BMUNIT0#/dynamics", "/units/BMUNIT0#/acceptances/#"]
    paths += [f"/submissions/#{part}" for part in ("", "/content", "/notices")]
    for path in paths:
        taken, free = (Agent(platform, "RIVAL").http("GET", path.replace("#", digit)) for digit in "19")
        assert (taken.status_code, taken.text) == (404, free.text.replace("9", "1")), path
    for path in ("/units", "/submissions", "/acceptances", "/acceptances?unit=BMUNIT01"):
        assert read(platform, path, "RIVAL") == []


def test_when_a_unit_moves_each_agent_keeps_what_was_its_own(platform, own):
    moved = BmUnit(platform, agent="RIVAL")  # In the very instant of the first acceptance.
    ok(moved.instruct(target_mw=160, minutes=10))
    moved.give(mel=[(at("11:00"), 300, at("12:00"), 300)])
    old, new = Agent(platform), Agent(platform, "RIVAL")
    assert [[item["number"] for item in read(platform, "/acceptances", name)] for name in (AGENT, "RIVAL")] == [
        [1],
        [2],
    ]
    assert [item["id"] for item in read(platform, "/submissions")] == [1]
    assert old.http("GET", f"/units/BMUNIT01/mel?{RANGE}").status_code == 404

    rows = read(platform, f"/units/BMUNIT01/mel?{RANGE}", "RIVAL")
    seen = [(row["timeFrom"], row["source"], row["submissionId"]) for row in rows]
    assert seen == [(z(at("10:00")), "submitted", None), (z(at("11:00")), "submitted", 2)]
    assert read(platform, f"/units/BMUNIT01/bod?from={z(at('06:00'))}&to={z(at('10:00'))}", "RIVAL") == []
    assert "submissionId" not in read(platform, "/units/BMUNIT01/dynamics", "RIVAL")["NDZ"]
    assert "yours only since" in new.http("GET", f"/units/BMUNIT01/pn?{RANGE}&as_of={z(at('09:59'))}").text
    claim = '{"unit": "BMUNIT01", "acceptance": 1, "pairs": [1], "statement": "a slip"}'
    assert [agent.http("POST", "/claims/errors", claim).status_code for agent in (new, old)] == [404, 201]
    assert read(platform, "/claims/errors", "RIVAL") == []


def test_records_and_outages_name_no_operator_and_count_nobody_elses_data(platform, own):
    for start, end in (("10:00", "10:30"), ("10:00", "12:00")):
        record = {"kind": "other_data", "topic": "special_factors", "text": end, "unit": "BMUNIT01"}
        ok(platform.api("POST", "/bm/records", record | {"start": z(at(start)), "end": z(at(end))}))
    assert [record["actor"] for record in read(platform, "/records")] == ["the system operator"] * 2
    platform.put_clock_at(at("11:00"))
    BmUnit(platform, agent="RIVAL")
    assert [record["end"] for record in read(platform, f"/records?day={at('11:00').date()}", "RIVAL")] == [
        z(at("12:00"))
    ]
    assert "arrived" in ok(platform.api("POST", "/bm/outages", {}))
    assert "arrived" not in read(platform, "/outages")[0]


def test_an_agent_that_was_sent_an_acceptance_cannot_be_removed(platform, own):
    ok(BmUnit(platform, agent="RIVAL").instruct(target_mw=160, minutes=10))
    BmUnit(platform)
    assert reasons(platform.api("DELETE", "/bm/agents/RIVAL")) == ["has_history"]


def test_an_upgrade_finds_past_transfers_in_the_audit_trail(settings):
    def insert(name, /, **values):
        columns = (column(key, TYPES.get(type(value))) for key, value in values.items())
        tx.execute(table(name, *columns).insert().values(values))

    flags = dict.fromkeys(("so_flag", "stor_flag", "rr_flag", "emergency", "emergency_flag"), False)
    acceptance = {"points": [], "conflicts": [], "state": "issued", "suspended": False, "reported": False} | flags
    acceptance |= dict.fromkeys(("actor", "note", "answer_note"), "")
    terms = {"cec_mw": Decimal(1), "has_edl": True, "interconnector": False, "default_rule": "C"}
    with as_it_is(make_earlier(settings)) as tx:
        insert("bm_agents", name="C", password_hash="", password_tag="", last_sequence=0)
        insert("bm_units", name="U1", agent="C", registered=at("06:00"), **terms)
        puts = ({"agent": "A"}, {"agent": "B"}, {"after": {"cec_mw": 1}}, {"after": {"agent": "C"}}, {"agent": "C"})
        for number, details in enumerate(puts):
            moment = at("06:00") + timedelta(hours=number)
            insert("audit", at=moment, actor="", action="bm_unit.put", subject="U1", details=details)
            insert("bm_acceptances", unit="U1", number=number, time=moment, issued=moment, **acceptance)
    with closing(open_database(settings)) as database, database.read() as tx:
        assert [instructions.get_acceptance(tx, "U1", number).agent for number in range(5)] == list("ABBCC")
        assert register_repository.list_transfer_times(tx, "C") == {"U1": at("09:00")}


def test_reading_goes_on_in_a_lock_out_and_holds_up_nothing_else(platform, own):
    agent, began, release = Agent(platform), threading.Semaphore(0), threading.Event()

    def slow(*_, **__):
        began.release()
        release.wait(60)
        return []

    with mock.patch.object(submissions, "list_own_submissions", slow):
        readers = [threading.Thread(target=read, args=(platform, "/submissions")) for _ in range(6)]
        try:
            for reader in readers:
                reader.start()
            assert began.acquire(timeout=30)
            assert len(read(platform, "/instructions")) == 1
            assert agent.put(1, sbm()).status_code == 202
        finally:
            release.set()
            for reader in readers:
                reader.join()
    platform.database.commit(register_repository.update_agent, AGENT, locked_at=at("10:00"))
    assert read(platform, "/agent")["locked_at"]
    assert read(platform, "/warnings") == []


def test_a_readers_wrong_password_does_not_shut_out_the_control_point(platform, own):
    agent = Agent(platform)
    assert [agent.http("GET", "/units", password="stale").status_code for _ in range(6)] == [401] * 5 + [429]
    assert agent.http("GET", "/instructions").ok


def test_warnings_come_in_a_file_of_their_own(platform):
    BmUnit(platform)
    agent = Agent(platform)
    agent.put(1, sbm(pn(0), pn(900, "10:30", "11:00")))
    agent.put(2, sbm(pn(0)))
    why = f"The PN moves 900 MW at once at {z(at('10:30'))}. A change of 900 MW may go at 50 MW a minute."
    assert agent.notice(1, "WRN") == f"<!>\n<BC1.A.1.1>,<{why}>\nBMU BMUNIT01\n<*>\n<EOF>\n"
    assert agent.notice(1, "ACC") == agent.notice(2, "ACC") == "BMU BMUNIT01 OK\n<EOF>\n"
    assert agent.file(2, "WRN") not in agent.notices()
    assert [warning["why"] for warning in read(platform, "/submissions/1")["warnings"]] == [why]


def test_a_warning_that_rests_on_other_units_pns_is_kept_from_the_agent(platform):
    for name in ("BMUNIT01", "BMUNIT02"):
        BmUnit(platform, name, interconnector=True)
    link = {"import_mw": 10, "export_mw": 10, "users": [{"production": "BMUNIT01", "consumption": "BMUNIT02"}]}
    ok(platform.api("PUT", "/bm/interconnectors/LINK", link))
    agent = Agent(platform)
    agent.put(1, sbm(pn(-50)))
    assert "BC1.4.6" not in agent.notice(1, "WRN")
    staff, shown = platform.get("/bm/submissions/1"), read(platform, "/submissions/1")
    assert [warning["code"] for warning in staff["warnings"]] == ["Q3.2.3(e)(i)", "BC1.4.6"]
    assert shown == staff | {"warnings": staff["warnings"][:1], "warning_count": 1}
    assert read(platform, "/submissions")[0]["warning_count"] == 1
    start, end = (f"{moment:%d-%b-%Y %H:%M}".upper() for moment in (at("10:00"), at("10:00") + timedelta(hours=1)))
    reply = ok(agent.http("POST", "/edl", f"MIL,BMUNIT01,{start},-5,{end},-5"))
    assert (reply["accepted"], reply["warnings"][0]["code"]) == (True, "Q2.2.2(a)")
