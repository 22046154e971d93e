"""Every route and page, tried as every role against another party's data. `permissions.txt` says who may use each."""

import re
from collections import defaultdict
from itertools import product
from pathlib import Path
from string import Formatter
from typing import NamedTuple

from fastapi.routing import iter_route_contexts

from asdp import app
from asdp.bm.gateway.routes import application as agents_api
from asdp.console import application as console
from asdp.core.auth import tokens
from asdp.core.auth.permissions import STAFF, Role
from asdp.stor.endpoints.catalogue import load_services
from tests.support import parties
from tests.support.bm import AGENT, AGENT_PASSWORD
from tests.support.platform import PASSWORD
from tests.support.visitor import Visitor
from tests.support.xml import DAY, LOGIN

PARTIES = ("provider", "agent")
TIMES = {"day": DAY, "span": "from=2026-01-15T09:00Z&to=2026-01-15T13:00Z"}
TELLS_WHAT_EXISTS = ("/bm/v1/edl", "/bm/v1/edt-star")
"""The validation rules give an unknown BM unit (V_GEN_4) another code than another agent's (V_GEN_3)."""
LAST = ("/console/sign-out", "/api/v1/sandbox/reset")
PROVIDERS_EXTRACTS = [name for name, extract in app.MARKETS.extracts.items() if "provider" in extract.filters]


class Case(NamedTuple):
    method: str
    address: str
    allowed: set[str]
    statuses: dict[str, int]
    """What each party gets, if allowed, when it names another's data. The key "" stands for either party."""

    @property
    def route(self):
        return self.method, re.sub("{.*?}|<.*?>", "{}", self.address.partition("?")[0])


def read_table():
    for line in Path(__file__).with_name("permissions.txt").read_text().splitlines():
        if line.startswith("["):
            allowed = set(line.strip("[]").split())
            allowed |= {*map(str, STAFF)} if "staff" in allowed else set()
            allowed |= {*map(str, STAFF), *PARTIES, "stranger"} if "public" in allowed else set()
        elif line and not line.startswith("#"):
            methods, address, *ends = line.split()
            statuses = {"": 200} | {role: int(status) for role, _, status in (end.rpartition("=") for end in ends)}
            admin = set() if address.startswith(("/bm/", "/soap/")) else {"admin"}
            addresses = dict.fromkeys(address.replace("{extract}", f"<{name}>") for name in PROVIDERS_EXTRACTS)
            for method, one in product(methods.split(","), addresses):
                yield Case(method, one, allowed | admin, statuses)


TABLE = sorted(read_table(), key=lambda case: (case.address in LAST, case.address == LAST[-1], case.method != "GET"))
"""Reads come first, since a party's own log rightly shows the names that it has written."""


def test_the_table_has_every_route_and_no_other():
    served = {
        (method, re.sub("{.*?}", "{}", prefix + route.path))
        for prefix, routes in (
            ("", app._api_routes()),
            ("", agents_api.list_routes(app.MARKETS)),
            (console.PATH, console.list_routes()),
        )
        for route in iter_route_contexts(routes)
        for method in route.methods
    }
    for name, service in load_services(None).items():
        served |= {(method, f"/soap/v2/{name}") for method in ("GET", "POST")[: 1 + service.hosted_by_platform]}
    assert {case.route for case in TABLE} == served


class Caller:
    """Someone with all the logins that the role has."""

    def __init__(self, platform, role):
        self.platform, self.role = platform, role
        self.token, self.basic, self.soap_login = None, None, (role, PASSWORD)
        if role == "stranger":
            self.token, self.visitor = "asdp_guess", Visitor(platform)
        elif role == "agent":
            self.basic = self.soap_login = AGENT, AGENT_PASSWORD
            self.visitor = Visitor(platform, AGENT, AGENT_PASSWORD, agent=True)
        else:
            party = LOGIN[0] if role == "provider" else None
            self.token = platform.database.commit(tokens.create, role, Role(role), party=party, actor="tests")
            self.visitor = Visitor(platform, platform.add_user(role, party))
            self.soap_login = LOGIN if party else self.soap_login

    def refusal(self, case):
        """Return the status with which this caller is turned away."""
        if case.address.startswith("/console"):
            return 401 if self.role == "stranger" else 403
        if case.address.startswith("/soap"):
            return 500
        return 403 if case.address.startswith("/api") and self.role not in ("stranger", "agent") else 401

    def send(self, case, values):
        """Return the status, and all that came back: the headers, the body, and the first event of a page's stream."""
        address = re.sub("[<>]", "", case.address).format_map(defaultdict(lambda: 1, values | TIMES))
        headers = {"X-CSRF-Token": self.visitor.token} | (
            {"Authorization": f"Bearer {self.token}"} if self.token else {}
        )
        body = parties.body_for(case.method, case.address, values, self.soap_login)
        headers |= body.pop("headers", {})
        reply = self.visitor.session.request(
            case.method, self.platform.url + address, headers=headers, auth=self.basic, allow_redirects=False, **body
        )
        text = reply.text
        if self.role in PARTIES and reply.status_code == 200 and "data-ticket" in text:
            text += str(next(self.visitor.feed(address.removeprefix("/console/"))))
        return reply.status_code, text, str(reply.headers)


def leaks(markers, text, *, given=()):
    """Return the markers in a reply, apart from what the caller itself gave."""
    for value in sorted(map(str, given), key=len, reverse=True):
        text = text.replace(value, "") if len(value) > 4 else text
    return [marker for marker in markers if marker in text]


def faults_of(caller, case, scene):
    """Yield whatever is wrong with the caller's replies from one line of the table."""
    allowed, is_staff = caller.role in case.allowed, caller.role in STAFF
    # Staff write to things that do not exist, so that the scene stays as it is.
    values = scene.nobodys if allowed and is_staff and case.method != "GET" else scene.theirs
    status, text, headers = caller.send(case, values)
    if allowed and is_staff:
        if (status in (401, 403) and "public" not in case.allowed) or status >= 500:
            yield f"status {status}"
        return
    if status != (case.statuses.get(caller.role, case.statuses[""]) if allowed else caller.refusal(case)):
        yield f"status {status}: {text[:200]}"
    if not allowed and status == 500 and "Invalid username or password" not in text:
        yield "its login was accepted"
    named = [name for _, name, _, _ in Formatter().parse(case.address + parties.BODIES.get(case.route, "")) if name]
    given = [values[name] for name in named if name in values]
    if found := leaks(scene.markers, text + headers, given=given):
        yield f"it shows {found}"
    if allowed and caller.role in PARTIES and given and case.address not in TELLS_WHAT_EXISTS:
        yield from _compare_with_nobodys(caller, case, scene, (status, text), named)
        if case.method == "GET":
            status, text, _ = caller.send(case, scene.own)
            if status != 200 or leaks(scene.markers, text):
                yield f"for its own, status {status} with {leaks(scene.markers, text)}"


def _compare_with_nobodys(caller, case, scene, theirs, named):
    """Yield a fault if another party's data is answered otherwise than data that does not exist."""

    def blanked(status, text, values):
        for name in set(named) & values.keys():
            text = text.replace(str(values[name]), "")
        return status, re.sub(r'[0-9a-f]{12}|\d|data-ticket="[^"]*', "", text)

    status, text, _ = caller.send(case, scene.nobodys)
    if blanked(*theirs, scene.theirs) != blanked(status, text, scene.nobodys):
        yield f"it tells what exists: {theirs[1][:300]} but {text[:300]}"


def test_each_role_has_its_own_routes_and_no_party_learns_of_anothers_data(ready):
    scene = parties.build_scene(ready)
    callers = [Caller(ready.platform, role) for role in ("stranger", *PARTIES, *map(str, STAFF))]
    admin = next(caller for caller in callers if caller.role == "admin")
    lists = ("/api/v1/bm/", "/api/v1/contracts", "/api/v1/units", "/api/v1/runs")
    reads = [case for case in TABLE if case.method == "GET" and case.address.startswith(lists)]
    assert leaks(scene.markers, "".join(admin.send(case, scene.theirs)[1] for case in reads)) == scene.markers
    one_for_each_route = {(case.route, *sorted(case.allowed)): case for case in TABLE}.values()
    found = [
        f"{caller.role}, {case.method} {case.address}: {fault}"
        for caller in callers
        for case in (TABLE if caller.role in PARTIES else one_for_each_route)
        for fault in faults_of(caller, case, scene)
    ]
    assert not found, "\n".join(found)
