"""The manual builds as a site that is complete, and that loads nothing from other hosts."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from lxml import html

ROOT = Path(__file__).parents[2]
SNAPSHOTS = Path(__file__).parent / "snapshots"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return folder


def text_of(site, page):
    return html.parse(site / page / "index.html").find(".//article").text_content()


def pinned(snapshot, pattern):
    found = re.findall(pattern, (SNAPSHOTS / f"{snapshot}.txt").read_text("utf-8"), re.MULTILINE)
    assert found
    return found


@pytest.mark.parametrize(
    ("page", "snapshot", "pattern"),
    [
        ("commands", "commands", r"^asdp[ a-z-]*?(?= --| argument|$)"),
        ("commands", "commands", r"--[a-z-]+"),
        ("settings", "settings", r"^ASDP_\w+"),
        ("routes", "staff_api", r"^[A-Z]+ /\S+"),
        ("routes", "agents_api", r"^[A-Z]+ /\S+"),
    ],
)
def test_the_reference_has_every_command_flag_setting_and_route(site, page, snapshot, pattern):
    text = text_of(site, f"reference/{page}")
    assert [name for name in pinned(snapshot, pattern) if name not in text] == []


def test_the_reference_has_the_fields_of_the_datasets(site):
    assert re.search(
        r"INDO.*settlementPeriod\s+integer \(at least 1, at most 50\)", text_of(site, "reference/datasets"), re.DOTALL
    )


def test_nothing_is_loaded_from_another_host(site):
    addresses = [
        address for page in site.rglob("*.html") for address in html.parse(page).xpath("//@src | //link/@href")
    ]
    assert addresses
    assert [address for address in addresses if "//" in address] == []


def test_the_search_index_has_the_words_that_people_look_for(site):
    indexed = str(json.loads((site / "search" / "search_index.json").read_text("utf-8"))["docs"]).lower()
    words = ("rate limit", "permission", "webhook", "retry", "glossary", "dispatch unique identifier")
    assert [word for word in words if word not in indexed] == []
