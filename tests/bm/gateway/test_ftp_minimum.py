"""RFC 959's minimum implementation (section 5.1), and where FTP may be served without TLS."""

import asyncio
import ftplib
import io
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asdp.bm.gateway.ftp import filesystem
from asdp.bm.gateway.ftp.server import serving
from asdp.core.errors import Invalid
from asdp.core.settings import Settings
from asdp.core.web import server
from asdp.tools.cluster import keys
from tests.support.agent import Agent, gateway, levels, pn, sbm
from tests.support.commands import asdp, environment
from tests.support.provider import soon

pytestmark = pytest.mark.one_store


def test_the_default_type_mode_and_structure_can_be_named_and_records_can_be_sent(settings, migrated):
    with gateway(settings) as platform, (agent := Agent(platform)).logged_in() as ftp:
        ftp.set_pasv(False)
        for command in ("TYPE I", "type a n", "TYPE A N", "MODE S", "STRU F", "NOOP"):
            assert ftp.sendcmd(command).startswith("200")
        for command in ("TYPE E", "TYPE A C", "MODE B", "STRU P"):
            with pytest.raises(ftplib.error_perm, match=r"^504"):
                ftp.sendcmd(command)
        with ftp.transfercmd(f"STOR SUBMISSION/{agent.file(1)}") as data:
            data.sendall(sbm(pn(11)))
        ftp.voidresp()
        soon(lambda: levels(platform) == [11])
        with ftp.transfercmd(f"RETR NOTIFICATION/{agent.file(1, 'ACC')}") as data, data.makefile("rb") as file:
            assert file.read() == b"BMU BMUNIT01 OK\r\n<EOF>\r\n"
        ftp.voidresp()

        ftp.voidcmd("STRU R")
        with pytest.raises(ftplib.error_perm, match="FF cannot be followed by 41"):
            agent.store(ftp, 2, b"\xffA")
        agent.store(ftp, 2, pn(22).encode() + b"\xff\x01<EOF>\xff\x03")
        soon(lambda: levels(platform) == [22])
        ftp.retrbinary(f"RETR NOTIFICATION/{agent.file(2, 'ACC')}", (got := io.BytesIO()).write)
        assert got.getvalue() == b"BMU BMUNIT01 OK\xff\x01<EOF>\xff\x01\xff\x02"
        assert ftp.quit().startswith("221")


@given(st.lists(st.sampled_from([b"\xff", b"\n", b"\x01", b"\x02", b"a"])).map(b"".join), st.integers(1, 5))
def test_records_decode_to_what_was_encoded_however_they_are_split(content, size):
    sent, decoder = filesystem.encode_records(content), filesystem.RecordDecoder()
    assert b"".join(decoder.decode(sent[at : at + size]) for at in range(0, len(sent), size)) == content


def test_a_live_store_refuses_plain_ftp_beyond_loopback(settings):
    done = asdp("serve", "--host", "0.0.0.0", "--port", 0, "--edt-port", 0, env=environment(settings), timeout=120)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert all(name in done.stderr for name in ("plain FTP", "ASDP_EDT_CERT_FILE", "ASDP_ALLOW_PLAIN_FTP"))


@pytest.mark.parametrize("way", ["loopback", "sandbox", "allowed", "certificate", None])
def test_each_way_to_serve_ftp(tmp_path, way):
    certificate = keys.loopback_certificates(tmp_path)[1] if way == "certificate" else None
    settings = Settings(allow_plain_ftp=way == "allowed", edt_cert_file=certificate)
    stand_in = SimpleNamespace(database=SimpleNamespace(clock=SimpleNamespace(sandbox=way == "sandbox")))

    async def starts():
        with server.bind("127.0.0.1" if way == "loopback" else "0.0.0.0", 0) as listener:
            try:
                async with serving(stand_in, listener, settings):
                    return True
            except Invalid:
                return False

    assert asyncio.run(starts()) is (way is not None)
