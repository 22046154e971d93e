"""The examples in the docs work."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from asdp.core.soap.envelope import parse_envelope
from asdp.stor.endpoints.catalogue import load_services
from tests.support.commands import environment
from tests.support.platform import InProcess, lacking
from tests.support.xml import SOAP

pytestmark = pytest.mark.one_store

ROOT = Path(__file__).parents[2]
SERVICES_PAGE = (ROOT / "docs" / "services.md").read_text("utf-8")


@pytest.mark.parametrize("name", load_services())
def test_each_service_has_an_example_that_passes_its_schema(name):
    (example,) = re.findall(f"<{name}Details .*?</{name}Details>", SERVICES_PAGE, re.DOTALL)
    envelope = parse_envelope(f'<Envelope xmlns="{SOAP}"><Body>{example}</Body></Envelope>'.encode())
    assert load_services()[name].read(envelope).contract_id == "GEN-1"


def test_the_first_call_is_accepted_and_leads_on_to_a_dispatch(settings, provider):
    if not (shutil.which("bash") and shutil.which("curl")):
        lacking("bash or curl")
    (script,) = re.findall("```bash\n(.*?)```", SERVICES_PAGE, re.DOTALL)
    platform, path = InProcess(settings), sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    try:
        env = environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token, PATH=path, no_proxy="127.0.0.1")
        command = ["bash", "-ec", script.replace("http://127.0.0.1:9000", provider.url)]
        assert "1 of 1 window accepted" in subprocess.check_output(command, env=env, text=True)
        (program,) = re.findall("```python\n(.*?)```", SERVICES_PAGE, re.DOTALL)
        assert "running" in subprocess.check_output([sys.executable, "-c", program], env=env, text=True)
    finally:
        platform.stop()
    assert provider.received[0].window_reasons == [None]


def test_every_link_between_pages_leads_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!http)(\S*?)\)", page.read_text("utf-8"))]
    assert len(links) > len(pages)
    for page, link in links:
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in headings], link
