"""Who acted, in the audit trail, and changing a user's role."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from asdp.core.auth import tokens, users
from asdp.core.auth.permissions import Role
from asdp.core.errors import Refused
from asdp.core.monitoring import audit
from tests.support.bm import add_agent
from tests.support.commands import asdp, environment
from tests.support.platform import ok
from tests.support.visitor import Visitor, words


def test_a_user_a_token_and_a_command_are_told_apart_and_found_in_any_letter_case(unit):
    platform, name = unit.platform, "Opérateur"
    visitor = Visitor(platform, platform.add_user("admin", name=name))
    ok(visitor.post("units/U-1/hold"))
    ok(unit.command("release", token=platform.database.commit(tokens.create, name, Role.OPERATOR, actor="tests")))
    old = {"at": platform.now, "actor": name, "action": "contract.put", "subject": "U-1", "details": {"mnzt_min": "5"}}
    platform.database.commit(lambda tx: tx.execute(audit.table.insert(), old))

    found = [(each["action"], each["actor_kind"]) for each in platform.get("/audit?actor=OPÉRATEUR&subject=U-1")]
    assert found == [("contract.put", None), ("unit.release", "token"), ("unit.hold", "user")]
    assert f"{name} contract.put U-1 MNZT min 5" in words(visitor.get("admin/audit?actor=opérateur"))

    made = asdp("token", "create", name.upper(), "--role", "viewer", env=environment(platform.settings))
    assert (made.stdout[:5], "differs only in letter case" in made.stderr) == ("asdp_", True)
    [entry] = platform.get("/audit?limit=1")
    env = environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token)
    assert json.loads(asdp("audit", "--actor", entry["actor"].upper(), "--json", env=env).stdout) == [entry]
    assert entry["actor_kind"] == "command"


def test_a_new_password_is_audited_without_any_trace_of_it(platform):
    add_agent(platform, "A")
    ok(platform.api("PUT", "/bm/agents/A", {"password": "another s3cret"}))
    assert platform.get("/audit")[0]["details"] == {"before": {"password": "(old)"}, "after": {"password": "(new)"}}


def test_a_command_changes_a_role_but_never_takes_away_the_last_admin(platform):
    def change(name, role):
        return asdp("user", "role", name, role, env=environment(platform.settings))

    platform.add_user("admin")
    viewer = Visitor(platform, platform.add_user("viewer"))
    assert "'admin' is the only admin" in change("admin", "operator").stderr
    assert change("viewer", "admin").stdout == "viewer has the role admin.\n"
    assert viewer.get("admin/users").status_code == 200

    def demote(name):
        with suppress(Refused):
            platform.database.commit(users.set_role, name, Role.VIEWER, party=None, actor="tests")

    with ThreadPoolExecutor(2) as threads:
        list(threads.map(demote, ("admin", "viewer")))
    [last] = [each.name for each in platform.database.query(users.list_all) if each.role is Role.ADMIN]
    with pytest.raises(Refused, match="only admin"):
        platform.database.commit(users.remove, last, actor="tests")


def test_a_subject_is_exact_and_the_spellings_of_an_actor_are_paged_as_one(platform):
    for actor, subject in (("Ops", "U1"), ("OPS", "u1"), ("other", "U1"), ("Ops", "u1"), ("ops", "U2")):
        platform.database.commit(audit.record, actor=actor, action="unit.hold", subject=subject)

    def found(query):
        return [(each["actor"], each["subject"]) for each in platform.get(f"/audit?{query}")]

    assert found("subject=U1") == [("other", "U1"), ("Ops", "U1")]
    assert found("actor=oPs&limit=2") == [("ops", "U2"), ("Ops", "u1")]
    before = platform.get("/audit?limit=2")[1]["id"]
    assert found(f"actor=oPs&before={before}") == [("OPS", "u1"), ("Ops", "U1")]
    assert found("actor=nobody") == []
