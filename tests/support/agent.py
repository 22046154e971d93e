"""A trading agent's own software, over FTP and HTTP."""

import ftplib
import io
from contextlib import closing, contextmanager

from asdp.bm.submissions.formats import edt_files
from tests.support.bm import AGENT, AGENT_PASSWORD, BmUnit
from tests.support.platform import InProcess
from tests.support.provider import soon
from tests.support.xml import at

NOON = at("12:00", -1)


def pn(mw, start="10:00", end="10:30", unit="BMUNIT01", agent=AGENT):
    return f"PN,{agent},{unit},{at(start):%Y-%m-%d %H:%M},{mw},{at(end):%Y-%m-%d %H:%M},{mw}"


def sbm(*records):
    return "\r\n".join([*records, "<EOF>", ""]).encode()


def levels(platform):
    """Of the PN that `pn` gives by default."""
    return [row[1] for row in BmUnit(platform).profile("pn", at("10:00"), at("10:30"))]


@contextmanager
def gateway(settings, **changes):
    """A platform that serves FTP too, at `NOON`, with one agent and its unit."""
    platform = InProcess(settings.model_copy(update=changes), edt=True)
    try:
        platform.go_to(NOON)
        BmUnit(platform)
        yield platform
    finally:
        platform.stop()


def connect(platform, kind=ftplib.FTP, **options):
    ftp = kind(timeout=30, **options)
    ftp.connect("127.0.0.1", platform.edt_port)
    return closing(ftp)


class Agent:
    def __init__(self, platform, name=AGENT):
        self.platform, self.name = platform, name

    @contextmanager
    def logged_in(self):
        with connect(self.platform) as ftp:
            ftp.login(self.name, AGENT_PASSWORD)
            yield ftp

    def file(self, sequence, extension="SBM"):
        return edt_files.notice_name(edt_files.submission_name(self.name, sequence), extension)

    def store(self, ftp, sequence, content):
        return ftp.storbinary(f"STOR SUBMISSION/{self.file(sequence)}", io.BytesIO(content))

    def http(self, method, path, body=None, password=AGENT_PASSWORD, **options):
        return self.platform.request(method, f"/bm/v1{path}", data=body, auth=(self.name, password), **options)

    def put(self, sequence, content):
        return self.http("PUT", f"/edt/SUBMISSION/{self.file(sequence)}", content)

    def notices(self):
        return [each["name"] for each in self.http("GET", "/edt/NOTIFICATION").json()]

    def notice(self, sequence, extension):
        """It waits for it."""
        soon(lambda: self.file(sequence, extension) in self.notices())
        return self.http("GET", f"/edt/NOTIFICATION/{self.file(sequence, extension)}").text
