import ftplib
import io
import select
import socket
import ssl
import struct
from unittest import mock

import pytest

from asdp.bm.gateway import service as gateway_service
from asdp.bm.gateway.ftp import connections
from asdp.bm.gateway.ftp.connections import DataConnection
from asdp.bm.register import repository as register_repository
from asdp.core.errors import Invalid, Unavailable
from asdp.core.settings import Settings
from asdp.tools.cluster import keys
from tests.support.agent import NOON, Agent, connect, gateway, levels, pn, sbm
from tests.support.bm import AGENT, AGENT_PASSWORD, add_agent
from tests.support.platform import ok
from tests.support.provider import soon

pytestmark = pytest.mark.one_store

FIRST = "SUBMISSION/TR_AGT___0001.SBM"


def refused(code, call, *arguments):
    with pytest.raises(ftplib.Error, match=f"^{code}") as caught:
        call(*arguments)
    return str(caught.value)


def download(ftp, path):
    content = io.BytesIO()
    ftp.retrbinary(f"RETR {path}", content.write)
    return content.getvalue()


@pytest.mark.both_stores
def test_an_ordinary_client_submits_and_collects_and_can_do_nothing_else(settings, migrated):
    with gateway(settings, edt_passive_ports="20200-20299") as platform, connect(platform) as ftp:
        ftp.login("tr_agt", AGENT_PASSWORD)
        assert ftp.nlst() == ["NOTIFICATION", "SUBMISSION"]
        assert 20200 <= ftp.makepasv()[1] <= 20299
        ftp.cwd("submission")
        assert ftp.storlines("STOR tr_agt___0001.sbm", io.BytesIO(sbm(pn(77)))).startswith("226")
        assert (ftp.pwd(), ftp.nlst()) == ("/SUBMISSION", [])
        ftp.cwd("../notification")
        ack = download(ftp, "tr_agt___0001.ack")
        assert ack == f"<!>\n<Notification Time>\n{NOON:%Y-%m-%d %H:%M}\n<*>\n<EOF>\n".encode()
        soon(lambda: ftp.nlst() == ["TR_AGT___0001.ACC", "TR_AGT___0001.ACK"])
        assert levels(platform) == [77]
        assert ftp.size("TR_AGT___0001.ACK") == len(ack) + ack.count(b"\n")
        ftp.voidcmd("TYPE I")
        assert ftp.size("TR_AGT___0001.ACK") == len(ack)
        assert ftp.voidcmd("MDTM TR_AGT___0001.ACK") == f"213 {NOON:%Y%m%d%H%M%S}"
        facts = {"type": "file", "size": str(len(ack)), "modify": f"{NOON:%Y%m%d%H%M%S}"}
        assert dict(ftp.mlsd())["TR_AGT___0001.ACK"] == facts
        assert (ftp.nlst("*1.acc"), ftp.nlst("-a", "*.REJ"), len(ftp.nlst("-a"))) == (["TR_AGT___0001.ACC"], [], 2)
        assert ftp.nlst("/NOTIFICATION/*.AC[K]") == ["/NOTIFICATION/TR_AGT___0001.ACK"]
        ftp.dir("-l", "../NOTIFICATION/*.ACK", (found := []).append)
        assert [each.split()[-1] for each in found] == ["TR_AGT___0001.ACK"]
        ftp.set_pasv(False)
        ftp.dir(ftp.pwd(), (lines := []).append)
        ftp.retrlines("RETR TR_AGT___0001.ACC", lines.append)
        assert (lines[0].split()[0], lines[2:]) == ("-r--------", ["BMU BMUNIT01 OK", "<EOF>"])

        for command in ("DELE TR_AGT___0001.ACK", "RNFR TR_AGT___0001.ACK", "MKD MINE", "STOR TR_AGT___0002.SBM"):
            refused(550, ftp.sendcmd, command)
        for command in (f"RETR /{FIRST}", f"APPE /{FIRST}", "CWD ../../tmp", "SIZE NONE.ACK", "MDTM A\0B", "LIST /tmp"):
            refused(550, ftp.sendcmd, command)
        assert "letters, digits" in refused(550, ftp.sendcmd, "STOR /SUBMISSION/my file.sbm")
        with socket.create_server(("127.0.0.2", 0)) as elsewhere:
            assert "foreign" in refused(501, ftp.sendport, *elsewhere.getsockname())

        add_agent(platform, "OTHER")
        with Agent(platform, "OTHER").logged_in() as other:
            assert other.nlst("NOTIFICATION") == []
            refused(550, download, other, "NOTIFICATION/TR_AGT___0001.ACK")
        ok(platform.api("PUT", f"/bm/agents/{AGENT}", {"password": "another password"}))
        assert "log in again" in refused(550, ftp.sendcmd, "MDTM TR_AGT___0001.ACK")


def test_an_upload_that_is_broken_in_any_way_is_not_taken_and_uses_up_no_number(settings, migrated, monkeypatch):
    whole = sbm(pn(1))
    with gateway(settings) as platform:
        agent = Agent(platform)
        with agent.logged_in() as ftp:
            for settled in (True, False):
                address = ftp.makepasv()
                ftp.sendcmd(f"STOR {FIRST}")
                with socket.create_connection(address) as data:
                    data.sendall(whole)
                    if settled:
                        soon(lambda: f"received: {len(whole)}" in ftp.sendcmd("STAT"))
                    data.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                assert "broken off" in refused(426, ftp.voidresp)

            with mock.patch("asdp.bm.submissions.formats.edt.MAX_BYTES", 1024):
                assert "at most 1 KB" in refused(552, agent.store, ftp, 1, whole.ljust(1025))
            with mock.patch.object(
                gateway_service.repository, "add_notice", side_effect=Unavailable("/secret/path is full")
            ):
                assert "secret" not in refused(451, agent.store, ftp, 1, whole)

            monkeypatch.setattr(connections, "ABORT_WAIT_S", 30)  # The client's next move ends the wait.
            with ftp.transfercmd(f"STOR {FIRST}") as data:
                data.sendall(whole)
            ftp.putcmd("ABOR")
            assert ftp.getline()[:3] in ("426", "225")
        with agent.logged_in() as ftp, ftp.transfercmd(f"STOR {FIRST}") as data:
            data.sendall(whole)  # And then it dies, closing one connection and then the other.
        monkeypatch.setattr(DataConnection, "timeout", 0.05)
        with agent.logged_in() as ftp:
            host, port = ftp.makepasv()
            ftp.sendcmd(f"STOR {FIRST}")
            with socket.create_connection((host, port)) as data:
                data.sendall(whole)
                refused(421, ftp.voidresp)
        platform.stop()
        platform.start()
        assert platform.get("/bm/submissions") == []
        assert platform.get(f"/bm/agents/{AGENT}")["last_sequence"] == 0


def test_a_file_that_waits_for_the_store_has_no_reply_yet_and_holds_up_no_other_session(settings, migrated):
    with gateway(settings) as platform, Agent(platform).logged_in() as ftp:
        with platform.database.write() as tx:
            register_repository.get_agent(tx, AGENT, lock=True)
            with ftp.transfercmd(f"STOR {FIRST}") as data:
                data.sendall(sbm())
            with Agent(platform).logged_in() as other:
                assert other.nlst("NOTIFICATION") == []
            assert select.select([ftp.sock], [], [], 2 * connections.ABORT_WAIT_S)[0] == []
        assert ftp.voidresp().startswith("226")


def test_with_a_certificate_both_connections_must_use_tls_and_end_it_properly(settings, migrated, tmp_path):
    ca_file, server_file = keys.loopback_certificates(tmp_path)
    with gateway(settings, edt_cert_file=server_file, edt_key_file=server_file) as platform:
        agent = Agent(platform)
        with connect(platform) as plain:
            assert "TLS required" in refused(550, plain.login, AGENT, AGENT_PASSWORD)
        with connect(platform, ftplib.FTP_TLS, context=ssl.create_default_context(cafile=ca_file)) as ftp:
            ftp.login(AGENT, AGENT_PASSWORD)
            assert "TLS required" in refused(550, ftp.nlst)
            ftp.prot_p()
            with ftp.transfercmd(f"STOR {FIRST}") as data:
                data.sendall(sbm(pn(1)))
            refused(426, ftp.voidresp)
            agent.store(ftp, 1, sbm(*["* a long file"] * 20_000, pn(2)))
            assert agent.notice(1, "ACC").encode() == download(ftp, "NOTIFICATION/TR_AGT___0001.ACC")
            assert ftp.nlst("NOTIFICATION") == agent.notices()
        assert levels(platform) == [2]
    with pytest.raises(Invalid, match="PEM certificate"), gateway(settings, edt_cert_file=ca_file):
        pass


def test_guesses_and_connections_are_limited_and_no_password_is_logged(settings, migrated, monkeypatch, capfd, caplog):
    caplog.set_level("DEBUG", "pyftpdlib")
    monkeypatch.setattr("asdp.core.auth.authenticators._WRONG_EVERY_S", 0)
    with gateway(settings) as platform:
        with connect(platform) as ftp:
            refused(530, ftp.login, AGENT_PASSWORD, "a wrong guess")
            refused(530, ftp.nlst)
            refused(530, ftp.login, AGENT, "a wrong guess")
            assert "Disconnecting" in refused(530, ftp.login, AGENT, "a wrong guess")
        tries = [Agent(platform).http("GET", "/edt/NOTIFICATION", password="a wrong guess") for _ in range(4)]
        assert [each.status_code for each in tries] == [401, 401, 401, 429]
        with connect(platform) as ftp:
            assert "wrong passwords" in refused(450, ftp.login, AGENT, AGENT_PASSWORD)
            monkeypatch.setattr(connections, "MAX_FROM_ONE_ADDRESS", 1)
            assert "from your address" in refused(421, connect, platform)
    logged = "".join(capfd.readouterr()) + caplog.text
    assert "login was refused" in logged
    assert "wrong guess" not in logged
    assert AGENT_PASSWORD.upper() not in logged.upper()


@pytest.mark.parametrize("ports", ["50000", "60000-50000", "21-2100", "50000-70000"])
def test_passive_ports_must_be_a_range(ports):
    with pytest.raises(Invalid, match="ASDP_EDT_PASSIVE_PORTS: give the first port and the last"):
        Settings.from_environment(edt_passive_ports=ports)
