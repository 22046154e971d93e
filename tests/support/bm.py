"""BM units on a running platform, and data put straight into effect."""

from datetime import datetime
from decimal import Decimal

from asdp.bm.rules.data import Level, Pair, PairSet, Parameter, Segment, UnitData, ValidationResult
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.repository import submissions
from asdp.bm.submissions.repository.submissions import Channel
from tests.support.platform import ok
from tests.support.xml import LOGIN, at, z

AGENT, AGENT_PASSWORD = "TR_AGT", LOGIN[1]


def add_agent(platform, name=AGENT):
    ok(platform.api("PUT", f"/bm/agents/{name}", {"password": AGENT_PASSWORD}))


def pairs(start, end, *rows):
    """Each row is a number, MW, an offer price and a bid price."""
    return PairSet(start, end, tuple(Pair(n, mw, Decimal(offer), Decimal(bid)) for n, mw, offer, bid in sorted(rows)))


def take(tx, by_unit, *, agent=AGENT, notified=None):
    submission_id = submissions.add_submission(
        tx, b"", agent=agent, channel=Channel.EDT_STAR, notified=notified or tx.now
    )
    submission_service.apply_submission(tx, submission_id, ValidationResult(by_unit))
    return submission_id


class BmUnit:
    def __init__(self, platform, name="BMUNIT01", **terms):
        self.platform, self.name, self.agent = platform, name, terms.get("agent", AGENT)
        if not platform.api("GET", f"/bm/agents/{self.agent}").ok:
            add_agent(platform, self.agent)
        ok(platform.api("PUT", f"/bm/units/{name}", {"agent": self.agent, "cec_mw": 2000} | terms))

    def give(self, *, bod=(), notified=None, **data):
        """With no rule applied: `give(pn=[(start, 10, end, 20)], ndz=5, bod=[pairs(...)])`."""
        named = {kind.upper(): value for kind, value in data.items()}
        levels = {kind: [Segment(*each) for each in named.pop(kind)] for kind in Level if kind in named}
        own = UnitData(levels, list(bod), {Parameter(kind): value for kind, value in named.items()})
        return self.platform.database.commit(take, {self.name: own}, agent=self.agent, notified=notified)

    def rows(self, kind, start, end, as_of=None):
        query = f"from={z(start)}&to={z(end)}" + (f"&as_of={z(as_of)}" if as_of else "")
        return self.platform.get(f"/bm/units/{self.name}/{kind}?{query}")

    def profile(self, kind, start, end, as_of=None):
        """As `(start, from, end, to, source)`."""
        moment = datetime.fromisoformat
        return [
            (moment(it["timeFrom"]), it["levelFrom"], moment(it["timeTo"]), it["levelTo"], it["source"])
            for it in self.rows(kind, start, end, as_of)
        ]

    def prepare(self, pn=100, ladder=((-1, -100, 40, 30), (1, 50, 80, 70), (2, 100, 120, 110)), **data):
        """One PN and one ladder, from the day before `DAY` to the day after."""
        start, end = at("05:00", -1), at("05:00", 2)
        levels = {
            kind: [(start, mw, end, mw)] for kind, mw in ({"pn": pn} | data).items() if kind.upper() in list(Level)
        }
        self.give(bod=[pairs(start, end, *ladder)], **data | levels)
        return self

    def instruct(self, *points, verb="", **body):
        given = {"points": [{"time": z(time), "level": level} for time, level in points]} if points else {}
        return self.platform.api("POST", f"/bm/units/{self.name}/acceptances{verb}", given | body)

    def answer(self, number, verb, **body):
        return self.platform.api("POST", f"/bm/units/{self.name}/acceptances/{number}/{verb}", body or None)

    def acceptance(self, number):
        return self.platform.get(f"/bm/units/{self.name}/acceptances/{number}")
