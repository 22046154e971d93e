import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from unittest import mock

import pytest
from lxml import etree

from asdp.bm.gateway import rate_limit
from asdp.bm.gateway import service as gateway_service
from asdp.bm.gateway.gateway import Upload, UploadBudget
from asdp.bm.gateway.jobs import ValidationWorker
from asdp.bm.gateway.rate_limit import FileRateLimit
from asdp.bm.register import repository as register_repository
from asdp.bm.submissions.formats import edt, edt_star
from asdp.core.errors import Busy
from tests.support import platform as platforms
from tests.support.agent import NOON, Agent, connect, gateway, levels, pn, sbm
from tests.support.bm import AGENT, AGENT_PASSWORD, BmUnit
from tests.support.platform import ok, reasons
from tests.support.provider import soon
from tests.support.visitor import Visitor
from tests.support.xml import DAY, at, z

NDZ = "NDZ,BMUNIT01,45"
STAR = f"""<Submission xmlns="urn:asdp:edt-star:1" Date="{DAY}" DateTimeIndicator="GMT">
<Notification Unit="BMUNIT01" Type="PHYSICAL" Start="{DAY}T10:00:00" End="{DAY}T10:30:00" From="12" To="12"/>
</Submission>"""


@pytest.fixture
def agent(platform):
    BmUnit(platform)
    return Agent(platform)


def test_the_sequence_rule_follows_the_specifications_example_and_rolls_over(platform, agent):
    platform.database.commit(register_repository.update_agent, AGENT, last_sequence=1236)
    assert agent.put(2233, sbm(pn(1))).status_code == 202
    assert "<V_GEN_5>,<File failed>\nFile out of sequence: 2233. Last was 1236\n" in agent.notice(2233, "REJ")
    ok(agent.http("PUT", "/edt/SUBMISSION/SOMEONE__1238.SBM", sbm(pn(2))))
    assert "It must be TR_AGT___" in agent.http("GET", "/edt/NOTIFICATION/SOMEONE__1238.REJ").text
    ok(agent.put(1238, pn(3)))
    assert "V_GEN_5" in agent.notice(1238, "REJ")
    assert (levels(platform), platform.get(f"/bm/agents/{AGENT}")["last_sequence"]) == ([], 1238)

    platform.database.commit(register_repository.update_agent, AGENT, last_sequence=9998)
    ok(agent.put(9999, sbm(pn(4))))
    ok(agent.put(1, sbm(pn(5), pn(5, unit="NOBODYS"))))
    assert (agent.notice(1, "ACC"), levels(platform)) == ("BMU BMUNIT01 OK\n<EOF>\n", [5])

    platform.put_clock_at(NOON + timedelta(hours=24))
    made = {agent.file(1, each): agent.notice(1, each) for each in ("ACK", "ACC", "REJ")}
    platform.put_clock_at(NOON + timedelta(hours=24, seconds=1))
    assert agent.notices() == []
    assert agent.http("GET", f"/edt/NOTIFICATION/{agent.file(1, 'ACK')}").status_code == 404
    assert platform.get(f"/bm/submissions/{platform.get('/bm/submissions')[0]['id']}/notices") == made


def test_a_file_is_notified_as_it_completes_and_validated_before_defaulting_even_if_that_fails(platform, agent):
    take = gateway_service.receive_file

    def kept_waiting(tx, *arguments):
        tx.now += timedelta(minutes=5)
        return take(tx, *arguments)

    with mock.patch.object(ValidationWorker, "wake"):
        with mock.patch.object(gateway_service, "receive_file", kept_waiting):
            assert f"{NOON:%H:%M}" in agent.put(1, b"poison").text
        ok(agent.put(2, sbm(pn(9))))
    assert [each["notified"] for each in platform.get("/bm/submissions?outcome=waiting")] == [z(NOON)] * 2
    validate = edt.validate
    with mock.patch.object(edt, "validate", lambda it, **more: 1 / 0 if it == b"poison" else validate(it, **more)):
        platform.go_to(at("11:00"))
    assert "reference" in platform.get("/bm/submissions/1/notices")[agent.file(1, "REJ")]
    copied = BmUnit(platform).profile("pn", at("10:00", 1), at("10:30", 1))
    assert [(row[1], row[4]) for row in copied] == [(9, "defaulted")]


def test_one_agents_slow_files_wait_in_order_while_anothers_pass(platform, agent):
    BmUnit(platform, "THEIRS", agent="OTHER")
    other, validate, released, seen = Agent(platform, "OTHER"), edt.validate, threading.Event(), []

    def slowly(content, **given):
        if given["agent"] == AGENT:
            seen.append(content)
            released.wait(30)
        return validate(content, **given)

    files, usual = [sbm(pn(mw)) for mw in range(1, 6)], sys.getswitchinterval()
    with mock.patch.object(edt, "validate", slowly):
        for sequence, content in enumerate(files, 1):
            ok(agent.put(sequence, content))
        ok(other.put(1, sbm()))
        assert "Empty file" in other.notice(1, "ACC")
        assert len(platform.get("/bm/submissions?outcome=waiting")) == 5
        assert sys.getswitchinterval() < usual
        released.set()
        agent.notice(5, "ACC")
    assert (seen, levels(platform)) == (files, [5])
    soon(lambda: sys.getswitchinterval() == pytest.approx(usual, rel=0.01))


def test_a_file_acknowledged_before_a_kill_is_validated_once_after_it(settings, migrated):
    stuck = "import time, asdp.bm.submissions.formats.edt as it; it.validate = lambda *_, **__: time.sleep(99)"
    first = platforms.Subprocess(settings, "--sandbox", "--edt-port", "0", first=stuck)
    try:
        first.edt_port = int(first.output.split('"port": ')[1].split(",")[0])
        first.go_to(NOON)
        BmUnit(first)
        with Agent(first).logged_in() as ftp:
            Agent(first).store(ftp, 1, sbm(pn(7)))
            assert ftp.nlst("NOTIFICATION") == ["TR_AGT___0001.ACK"]
    finally:
        first.kill()
    second = platforms.InProcess(settings, run_scheduler=True)
    try:
        assert "BMUNIT01 OK" in Agent(second).notice(1, "ACC")
        assert ([it["notified"] for it in second.get("/bm/submissions")], levels(second)) == ([z(NOON)], [7])
    finally:
        second.stop()


def test_edt_star_and_edl_are_answered_at_once(platform, agent):
    schema = etree.XMLSchema(etree.fromstring(platform.request("GET", "/bm/v1/edt-star.xsd").content))
    reply = etree.fromstring(ok(agent.http("POST", "/edt-star", STAR)).content)
    assert (schema.validate(reply), reply.get("Outcome"), levels(platform)) == (True, "ACCEPTED", [12])
    assert etree.fromstring(agent.http("POST", "/edt-star", b"<no").content).get("Outcome") == "REJECTED"
    assert ok(agent.http("POST", "/edl", NDZ)) == {
        "id": 3,
        "notified": z(NOON),
        "accepted": True,
        "findings": [],
        "warnings": [],
    }
    assert ok(agent.http("POST", "/edl", "NDZ,NOBODYS,45"))["findings"][0]["code"] == "V_GEN_4"
    assert [each["channel"] for each in platform.get("/bm/submissions")] == ["EDL", "EDL", "EDT*", "EDT*"]
    assert "/bm/v1/edl" in platform.request("GET", "/bm/v1/openapi.json").json()["paths"]


def test_over_http_the_login_and_the_size_are_checked_before_the_body_and_half_a_body_is_not_taken(platform, agent):
    def status_line(path, size, login, body=b""):
        with socket.create_connection(("127.0.0.1", int(platform.url.rpartition(":")[2])), timeout=30) as raw:
            head = f"{path} HTTP/1.1\r\nHost: x\r\nAuthorization: {login}\r\nContent-Length: {size}\r\n\r\n"
            raw.sendall(head.encode() + body)
            return raw.recv(12).decode()

    basic = agent.http("GET", "/edt/NOTIFICATION").request.headers["Authorization"]
    put = f"PUT /bm/v1/edt/SUBMISSION/{agent.file(1)}"
    for login in ("Basic YTpi", "Basic !", f"Bearer {platform.token}"):
        assert status_line(put, 100, login) == "HTTP/1.1 401"
    assert status_line(put, edt.MAX_BYTES + 1, basic) == "HTTP/1.1 413"
    assert status_line("POST /bm/v1/edt-star", edt_star.MAX_BYTES + 1, basic) == "HTTP/1.1 413"
    with mock.patch("asdp.bm.gateway.routes.dependencies.STALLED_S", 0.01):
        assert status_line(put, 100, basic, sbm()) == "HTTP/1.1 408"
    assert agent.http("PUT", "/edt/SUBMISSION/a%00b", sbm()).status_code == 422
    assert platform.get("/bm/submissions") == []
    ok(platform.api("PUT", f"/bm/agents/{AGENT}", {"password": "pass:wörd £1 long"}))
    for password in ("pass:wörd £1 long", "pass:wörd £1 long".encode()):
        assert agent.http("GET", "/edt/NOTIFICATION", password=password).json() == []


def test_an_agents_uploads_share_its_room_and_give_it_back():
    budget = UploadBudget(100_000)
    first, second, others = (Upload(budget, agent=name, limit=80_000) for name in "AAB")
    first.write(bytes(60_000))
    others.write(bytes(60_000))
    with pytest.raises(Busy, match="already arriving"):
        second.write(bytes(60_000))
    first.close()
    second.write(bytes(60_000))
    assert len(second.content()) == 60_000


@pytest.mark.parametrize(
    ("each_minute", "locks"),
    [
        ([61] * 5, True),
        ([60] * 9, False),
        ([900] * 4, False),
        ([61, 61, 60, 61, 61, 61, 61], False),
        ([61] * 4 + [0, 61], False),
    ],
)
def test_only_a_rate_that_is_kept_up_locks(each_minute, locks):
    rate, counted, exceeded = FileRateLimit(60, 5), None, False
    for minute, files in enumerate(each_minute):
        for number in range(files):
            counted = rate.count_one_more(counted, NOON + timedelta(minutes=minute + number / files))
            exceeded |= rate.exceeded_by(counted)
    assert exceeded == locks


def test_a_locked_agent_is_refused_everywhere_until_an_operator_unlocks_it(settings, migrated):
    with gateway(settings, edt_files_a_minute=2, edt_lock_after_min=1) as platform:
        agent = Agent(platform)
        with agent.logged_in() as ftp:
            agent.store(ftp, 1, sbm())
            platform.wait(120)  # The count goes by real time.
            ok(agent.http("POST", "/edl", NDZ))
            ok(agent.put(2, sbm()))
            ok(agent.http("POST", "/edt-star", STAR))
            with pytest.raises(Exception, match=r"550 .* too fast"):
                agent.store(ftp, 3, sbm())
        with connect(platform) as ftp, pytest.raises(Exception, match=r"530 .* too fast"):
            ftp.login(AGENT, AGENT_PASSWORD)
        for reply in (agent.put(3, sbm()), agent.http("POST", "/edl", NDZ), agent.http("POST", "/edt-star", STAR)):
            assert (reply.status_code, "too fast" in reply.json()["detail"]) == (403, True)
        assert [(it["kind"], it["provider"]) for it in platform.get("/alarms")] == [(rate_limit.ALARM, AGENT)]
        operator = Visitor(platform, platform.add_user("operator"))
        assert all("over 2 files a minute" in operator.get(page).text for page in ("", "alarms"))

        ok(platform.api("POST", f"/bm/agents/{AGENT}/unlock"))
        ok(agent.put(3, sbm()))
        assert ("Empty file" in agent.notice(3, "ACC"), platform.get("/alarms")) == (True, [])


def test_a_file_that_beat_the_gate_keeps_the_fpn_open_until_it_is_validated(platform, agent):
    unit, late = BmUnit(platform).prepare(), (at("13:30", -1), at("14:00", -1))
    with mock.patch.object(ValidationWorker, "wake"):
        ok(agent.put(1, sbm(f"PN,{AGENT},{unit.name},{late[0]:%F %R},500,{late[1]:%F %R},500")))
    platform.put_clock_at(at("12:30", -1))
    assert unit.profile("fpn", *late) == []
    assert reasons(unit.instruct((late[0], 100), (late[1], 100))) == ["fpn_pending"]
    assert "asdp_gateway_lag_seconds 1800.0" in platform.request("GET", "/metrics").text
    platform.wait()
    assert [each[1] for each in unit.profile("fpn", *late)] == [500]


def test_neither_a_slow_clock_nor_a_misnamed_file_undoes_an_agents_order(platform, agent):
    ok(agent.put(1, sbm(pn(1))))
    platform.put_clock_at(NOON - timedelta(seconds=1))
    ok(agent.put(2, sbm(pn(2))))
    for ending in (".BAK", ""):
        ok(agent.http("PUT", f"/edt/SUBMISSION/TR_AGT___0002{ending}", sbm(pn(3))))
    platform.go_to(NOON)
    assert levels(platform) == [2]
    assert [it for it in agent.notices() if "REJ" in it] == ["TR_AGT___0002.BAK.REJ", "TR_AGT___0002.MISNAMED.REJ"]
    ok(platform.api("PUT", f"/bm/agents/{AGENT}/sequence", {"last_sequence": 40}))
    ok(agent.put(41, sbm(pn(4))))
    assert "OK" in agent.notice(41, "ACC")


def test_guesses_made_at_once_all_count_and_do_not_shut_out_the_control_point(agent):
    def guess(number):
        return agent.http("GET", "/edt/NOTIFICATION", password=f"guess {number}").status_code

    with ThreadPoolExecutor(9) as pool:
        assert sorted(pool.map(guess, range(9))) == [401] * 5 + [429] * 4
    assert agent.http("GET", "/edt/NOTIFICATION").status_code == 429
    assert ok(agent.http("GET", "/instructions")) == []
