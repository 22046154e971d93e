"""A trading agent in the console."""

import pytest
from lxml import html

from asdp.core.backup import resume
from tests.support.agent import Agent, pn, sbm
from tests.support.bm import AGENT, AGENT_PASSWORD, BmUnit, add_agent
from tests.support.platform import PASSWORD, ok
from tests.support.visitor import Visitor, words
from tests.support.xml import at

NOTE = "for the control room only"


def signed_in(platform, name=AGENT):
    return Visitor(platform, name, AGENT_PASSWORD, agent=True)


@pytest.fixture
def market(platform):
    """Two agents, each with a unit and an acceptance. The first has also sent a file with a warning and a fault."""
    units = BmUnit(platform).prepare(ndz=0), BmUnit(platform, "SECRET-1", agent="RIVAL").prepare()
    agent = Agent(platform)
    agent.put(1, sbm(pn(0, "15:00", "15:30"), pn(900, "15:30", "16:00"), pn(1, unit="NOBODY")))
    agent.notice(1, "ACC")
    platform.put_clock_at(at("10:00"))
    for unit in units:
        ok(unit.instruct(target_mw=140, minutes=10, note=NOTE))
        ok(unit.answer(1, "confirm", note=NOTE))
    return platform


def crawl(visitor):
    """Follow every link but those to other days, and return each page's text by its address."""
    pages, waiting = {}, ["bm/units"]
    while waiting:
        if (address := waiting.pop()) in pages:
            continue
        pages[address] = (response := ok(visitor.get(address))).text
        if "html" in response.headers["Content-Type"]:
            page = html.fromstring(response.text)
            assert set(page.xpath("//@data-open | //form[.//button]/@data-post")) == {"sign-out"}, address
            links = page.xpath("//a[not(@rel)]/@href | //form/@action")
            waiting += [link.partition("#")[0] for link in links]
            assert all(visitor.get(link).ok for link in page.xpath("//a[@rel='prev']/@href")), address
    return pages


def test_every_link_works_and_leads_only_to_its_own_affairs(market):
    visitor = signed_in(market, AGENT.lower())
    assert visitor.get("").headers["Location"] == "/console/bm/units"
    pages = crawl(visitor)
    assert {"bm/units/BMUNIT01", "bm/submissions/3/content", "bm/acceptances/BMUNIT01/1"} <= set(pages)
    for hidden in ("SECRET", "RIVAL", NOTE, "test admin", "argin"):
        assert [address for address, text in pages.items() if hidden in text] == [], hidden
    assert "£586.67" in pages["bm/acceptances/BMUNIT01/1"]  # 40 MW at £80, for 10 minutes and half of each ramp.
    assert all(code in pages["bm/submissions/3"] for code in ("V_GEN_4", "BC1.A.1.1"))
    assert "RIVAL" not in words(visitor.get("bm/submissions?agent=RIVAL"))


def test_anothers_page_looks_like_nobodys(market):
    visitor = signed_in(market)
    for path in ("bm/units/SECRET-#", "bm/acceptances/SECRET-#/#"):
        taken, free = (visitor.get(path.replace("#", digit)) for digit in "19")
        assert (taken.status_code, "SECRET-1" in taken.text) == (free.status_code, True) == (404, True)
    rival = signed_in(market, "RIVAL")
    for part in ("", "/content", "/notice?name=TR_AGT___0001.ACK"):
        assert rival.get(f"bm/submissions/3{part}").status_code == 404


def test_two_agents_with_one_page_open_get_their_own_updates(market):
    feeds = [signed_in(market, name).feed("bm/units") for name in (AGENT, "RIVAL")]
    shown = [str(next(feed)) for feed in feeds]
    assert [("BMUNIT01" in text, "SECRET-1" in text) for text in shown] == [(True, False), (False, True)]


def test_when_a_unit_moves_neither_agent_sees_the_others_time(market):
    market.put_clock_at(at("10:05"))
    BmUnit(market, agent="RIVAL")
    old, new = crawl(signed_in(market)), crawl(visitor := signed_in(market, "RIVAL"))
    assert ("bm/acceptances/BMUNIT01/1" in old, "bm/acceptances/BMUNIT01/1" in new) == (True, False)
    assert not any(address.startswith("bm/units/") for address in old)
    assert not any(AGENT in text for text in new.values())
    assert "PN 10:05 GMT to 15:00 GMT 100 100 Submitted by an earlier agent" in words(visitor.get("bm/units/BMUNIT01"))
    assert "yours only since" in visitor.get(f"bm/units/BMUNIT01?day={at('10:00', -1).date()}").text


def test_a_user_and_a_provider_of_the_same_name_are_kept_apart_from_it(platform):
    platform.add_provider((AGENT, AGENT_PASSWORD))
    platform.add_user("provider", AGENT, name=AGENT)
    BmUnit(platform)
    stranger = Visitor(platform)
    attempts = stranger.sign_in(AGENT, AGENT_PASSWORD), stranger.sign_in(AGENT, PASSWORD, agent=True)
    assert [attempt.status_code for attempt in attempts] == [422, 422]
    assert "If you are a trading agent, tick the box" in attempts[0].text
    assert "Tick the box only if you are a trading agent" in attempts[1].text
    agent, user = signed_in(platform), Visitor(platform, AGENT)
    assert [[each.get(path).status_code for path in ("bm/units", "messages")] for each in (agent, user)] == [
        [200, 403],
        [403, 200],
    ]


@pytest.mark.parametrize("event", ["a new password", "removal", "a restore"])
def test_its_session_ends_with_its_login(platform, event):
    add_agent(platform)
    visitor = signed_in(platform)
    if event == "a restore":
        platform.database.commit(resume.suspend_all_logins, platform.parts.recovery)
    elif event == "removal":
        ok(platform.api("DELETE", f"/bm/agents/{AGENT}"))
    else:
        ok(platform.api("PUT", f"/bm/agents/{AGENT}", {"password": "another password"}))
    assert visitor.get("bm/units").status_code == 303
    assert visitor.sign_in(AGENT, AGENT_PASSWORD, agent=True).status_code == (403 if event == "a restore" else 422)
