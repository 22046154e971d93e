"""Two providers and two trading agents, each with data of every kind, and the texts that give the second away."""

import json
import re
from typing import NamedTuple

from asdp.core.auth import tokens
from asdp.core.auth.permissions import Role
from tests.support import reserve, star
from tests.support.agent import Agent
from tests.support.bm import AGENT, BmUnit
from tests.support.platform import ok
from tests.support.settling import award, file_day, level, pay_whatever_happens, store_readings
from tests.support.unit import Unit
from tests.support.xml import DAY, EVENING, LOGIN, at, minute, tags, window, wrap, z

RIVAL, RIVAL_AGENT = "rivalpower", "RIVALAG"
STAFF_NAME, STAFF_NOTE = "duty.engineer", "a private opinion"
NOW = at("09:00", 1)
_SPAN = {"start": z(at("12:00", 1)), "end": z(at("13:00", 1))}
_RECORD = {"kind": "other_data", "topic": "special_factors", "text": "Tests", **_SPAN}


def _json(**fields):
    return "{" + json.dumps(fields) + "}"


BODIES = {
    ("POST", "/soap/v2/Availability"): "{contract}" + window(EVENING, 1, 1),
    ("POST", "/soap/v2/DispatchConfirmation"): "{contract}"
    + tags(DUI="{dui}", Instruction="START", ResponseCode="ACCEPTED"),
    ("POST", "/soap/v2/RealtimeMetering"): "{contract}" + tags(DateTimeOfMeterReading=NOW, MeterReading=0),
    ("POST", "/soap/v2/SettlementMetering"): "{contract}" + minute(at("05:01"), 0),
    ("POST", "/bm/v1/edl"): "NDZ,{unit},45",
    ("POST", "/bm/v1/edt-star"): star.document(star.record("Notice", Unit="{unit}"), Date=NOW.date()).decode(),
    ("PUT", "/bm/v1/edt/SUBMISSION/{}"): "<EOF>\r\n",
    ("POST", "/bm/v1/records"): _json(unit="{unit}", **_RECORD),
    ("POST", "/bm/v1/claims/errors"): _json(unit="{unit}", acceptance=1, pairs=[1], statement="x"),
    ("POST", "/bm/v1/claims/errors/{}/compensation-claim"): _json(mwh=1, statement="x"),
    ("POST", "/bm/v1/claims/outages"): _json(outage_id=99, statement="x"),
}
"""What a party sends to the routes that it may write to."""


def body_for(method, address, values, login):
    """Return the options of `requests` that carry a route's body, if it has one."""
    template = BODIES.get((method, re.sub("{.*?}", "{}", address)), "")
    if address.startswith("/soap") and template:
        head = tags(ServiceType="STOR_OPT", ContractID=values["contract"])
        inner = head + template.removeprefix("{contract}").format_map(values) + tags(DateTimeStamp=NOW)
        return {
            "data": wrap(address.rpartition("/")[2], inner, login).encode(),
            "headers": {"Content-Type": "text/xml"},
        }
    text = template.format_map(values)
    return {"json": json.loads(text)} if text.startswith("{") else {"data": text}


class Scene(NamedTuple):
    """Each mapping has values for the fields of an address."""

    own: dict[str, object]
    theirs: dict[str, object]
    nobodys: dict[str, object]
    markers: list[str]
    """What only staff and the other parties may know."""


def build_scene(ready):
    platform, login = ready.platform, (RIVAL, LOGIN[1])
    platform.token = platform.database.commit(tokens.create, STAFF_NAME, Role.ADMIN, actor="tests")
    platform.add_provider(login)
    pay_whatever_happens(platform)
    rival = Unit(platform, ready.provider, "RIVAL-GT", login=login, telephone="01632 960777")
    rival.declare(window(EVENING, 17, 731.19))
    ok(award(rival, 17, 837.41))
    ok(award(ready))
    platform.go_to(EVENING[0])
    duis = [unit.run() for unit in (ready, rival)]
    for unit in (ready, rival):
        platform.go_to(at("16:30"))
        stop = unit.next("Instruction", lambda unit=unit: ok(unit.command("cease", kind="manual", note=STAFF_NOTE)))
        ok(unit.confirm(stop["DUI"], "STOP"))
        store_readings(unit, at("15:55"), at("16:35"), 0)
    own, theirs = (_provider(unit, dui) for unit, dui in zip((ready, rival), duis, strict=True))
    ok(platform.api("POST", "/runs", {"from": str(DAY), "to": str(DAY), "note": STAFF_NOTE}))
    own |= _agent(platform, AGENT, "BMUNIT01", 80, "Our own words")
    theirs |= _agent(platform, RIVAL_AGENT, "RIVALBM-1", 917.43, "Their own words")
    for alarm in platform.get("/alarms"):
        ok(platform.api("POST", f"/alarms/{alarm['id']}/acknowledge"))
    nobodys = dict.fromkeys(theirs, 99_999) | {
        "provider": "nonepower",
        "contract": "NONE-GT",
        "dui": duis[1][::-1],
        "agent": "NONEAG",
        "unit": "NONEBM-1",
        "file": Agent(platform, "NONEAG").file(1),
        "notice": Agent(platform, "NONEAG").file(1, "ACK"),
    }
    markers = [
        RIVAL,
        rival.id,
        duis[1],
        "960777",
        "731.19",
        "837.41",
        RIVAL_AGENT,
        "RIVALBM",
        "917.43",
        "Their own words",
    ]
    return Scene(own, theirs, nobodys, [*markers, STAFF_NAME, STAFF_NOTE])


def _provider(unit, dui):
    """Give a unit a disputed file that a clerk has accepted, and a hold. Return the values that name its data."""
    platform = unit.platform
    file_day(unit, level(10, at("16:10"), at("16:30")))
    accepted = {"version": 1, "note": STAFF_NOTE}
    ok(platform.api("POST", f"/units/{unit.id}/settlement-files/{DAY}/accept", accepted))
    ok(unit.command("hold", note=STAFF_NOTE))
    message = platform.log(contract_id=unit.id, service="Availability")[0]["id"]
    return {"provider": unit.login[0], "contract": unit.id, "dui": dui, "message": message}


def _agent(platform, name, unit_name, price, words):
    """Give an agent a unit, a file, a record, an acceptance and a claim. Return the values that name its data."""
    unit = BmUnit(platform, unit_name, agent=name).prepare(ladder=((1, 50, price, 70),))
    reserve.import_awards(platform, reserve.award(unit=unit_name, price=price))
    agent = Agent(platform, name)
    ok(agent.put(1, f"PN,{name},{unit_name},{NOW:%F} 12:00,100,{NOW:%F} 12:30,100\r\n<EOF>\r\n"))
    agent.notice(1, "ACC")
    ok(agent.http("POST", "/records", json=_RECORD | {"unit": unit_name, "text": words}))
    ok(unit.instruct(target_mw=130, minutes=10, note=STAFF_NOTE))
    claim = {"unit": unit_name, "acceptance": 1, "pairs": [1], "statement": words}
    return {
        "agent": name,
        "unit": unit_name,
        "file": agent.file(2),
        "notice": agent.file(1, "ACK"),
        "submission": platform.get(f"/bm/submissions?agent={name}")[0]["id"],
        "claim": ok(agent.http("POST", "/claims/errors", json=claim))["id"],
    }
