"""Signing in, sessions, and what a provider can see."""

import re

import pytest

from asdp.console import application, live_updates
from asdp.console.rendering import STATIC
from asdp.core.auth import login_throttle, users
from asdp.core.clock import real_now
from asdp.core.columns import metadata
from tests.support.charts import levels
from tests.support.commands import asdp_from_cold, environment
from tests.support.platform import PASSWORD, InProcess, ok
from tests.support.provider import soon
from tests.support.settling import file_day
from tests.support.unit import Unit
from tests.support.visitor import Visitor
from tests.support.xml import DAY, EVENING, MORNING, window

ROUTES = [
    (method, re.sub("{.*?}", "1", route.path.replace("{subject}", "seasons")).lstrip("/"))
    for module in application.PAGES
    for route in module.router.routes
    for method in route.methods
    if route.path != "/sign-in"
]


def test_without_a_session_a_page_leads_to_signing_in_and_its_feed_says_so(platform):
    stranger = Visitor(platform)
    assert stranger.get("alarms").headers["Location"].partition("?")[0] == "/console/sign-in"
    assert list(stranger.feed()) == ["signed-out"]


def test_every_post_needs_its_own_sessions_csrf_token(platform):
    admin, other = Visitor(platform, platform.add_user("admin")), Visitor(platform, "admin")
    for path in (path for method, path in ROUTES if method == "POST"):
        attempts = [{}, {"X-CSRF-Token": other.token}, {"X-CSRF-Token": "é"}]
        assert {admin.request("POST", path, headers=headers).status_code for headers in attempts} == {403}
    assert Visitor(platform).request("POST", "sign-in", data={"name": "admin", "password": PASSWORD}).status_code == 403


def test_the_cookie_and_the_headers_are_strict(platform):
    visitor = Visitor(platform)
    cookie = visitor.sign_in(platform.add_user("viewer"), PASSWORD).headers["Set-Cookie"]
    assert {"HttpOnly", "SameSite=lax", "Path=/console/"} <= set(cookie.split("; "))
    assert "Secure" in visitor.request("GET", "sign-in", headers={"X-Forwarded-Proto": "https"}).headers["Set-Cookie"]
    for path in ("", "sign-in", "no-such-page", f"{STATIC}/main.js"):
        policy = visitor.get(path).headers["Content-Security-Policy"]
        assert ("default-src 'none'" in policy, "frame-ancestors 'none'" in policy, "unsafe" in policy) == (
            True,
            True,
            False,
        )
    assert visitor.get("").headers["Cache-Control"] == "no-store"


@pytest.mark.parametrize(
    ("target", "location"),
    [
        ("messages%3Fq%3Dx", "/console/messages?q=x"),
        ("//127.0.0.1:1/", "/console/127.0.0.1%3A1/"),
        ("../docs", "/console/"),
        ("%0d%0aX:1", "/console/%0D%0AX%3A1"),
    ],
)
def test_signing_in_leads_on_only_within_the_console(platform, target, location):
    assert (
        Visitor(platform).sign_in(platform.add_user("viewer"), PASSWORD, f"?next={target}").headers["Location"]
        == location
    )


def test_guessing_is_throttled_by_name_and_ends_no_session(platform, monkeypatch):
    working, guesser = Visitor(platform, platform.add_user("operator")), Visitor(platform)
    assert [guesser.sign_in("operator", "guess").status_code for _ in range(6)] == [422] * 5 + [429]
    assert "try again in" in guesser.sign_in("operator", PASSWORD).text
    assert working.get("").ok
    Visitor(platform, platform.add_user("viewer"))
    monkeypatch.setattr(login_throttle, "real_now", lambda: real_now() + login_throttle.PERIOD)
    Visitor(platform, "operator")


def test_guessing_is_throttled_by_address_and_leaves_no_typed_text_behind(platform, monkeypatch):
    monkeypatch.setattr(login_throttle, "PER_ADDRESS", 3)
    guesser = Visitor(platform)
    responses = [guesser.sign_in(name, "x") for name in ("my s3cret", "b\0", "c" * 999, "d")]
    assert [each.status_code for each in responses] == [422, 422, 422, 429]
    with platform.database.read() as tx:
        assert "s3cret" not in "".join(str(tx.execute(table.select()).all()) for table in metadata.sorted_tables)


def test_behind_a_trusted_proxy_a_guesser_locks_out_only_its_own_address(settings):
    platform = InProcess(settings.model_copy(update={"trusted_proxies": "127.0.0.1"}))
    try:
        guesser, operator, name = Visitor(platform), Visitor(platform), platform.add_user("operator")
        guesser.session.headers["X-Forwarded-For"], operator.session.headers["X-Forwarded-For"] = (
            "127.0.0.2",
            "127.0.0.3",
        )
        assert [guesser.sign_in(name, "guess").status_code for _ in range(6)][-1] == 429
        assert operator.sign_in(name, PASSWORD).status_code == 303
    finally:
        platform.stop()


def test_a_session_ends_by_signing_out_and_by_age_but_not_by_the_sandboxs_clock(platform, monkeypatch):
    leaving, staying = Visitor(platform, platform.add_user("viewer")), Visitor(platform, "viewer")
    cookies = leaving.session.cookies.copy()
    ok(leaving.post("sign-out"))
    leaving.session.cookies = cookies
    platform.wait(86_400 * 3)
    assert (leaving.get("").status_code, staying.get("").status_code) == (303, 200)
    monkeypatch.setattr(users, "real_now", lambda: real_now() + users.SESSION_LIFETIME)
    assert staying.get("").status_code == 303


def test_changing_a_password_ends_every_other_session(platform):
    mine, other = Visitor(platform, platform.add_user("viewer")), Visitor(platform, "viewer")
    new = {"password": "something new", "again": "something new"}
    assert mine.post("password", current="wrong", **new).json()["problem"] == "Current: the current password is wrong."
    assert "8 to 256" in mine.post("password", current=PASSWORD, password="short", again="short").text
    ok(mine.post("password", current=PASSWORD, **new))
    assert (mine.get("").status_code, other.get("").status_code) == (200, 303)


def test_removing_a_user_ends_the_feed_of_a_page_that_is_open(platform, monkeypatch):
    monkeypatch.setattr(live_updates, "_SESSION_CHECK_S", 0)
    events = Visitor(platform, platform.add_user("viewer")).feed()
    next(events)
    platform.database.commit(users.remove, "viewer", actor="tests")
    assert list(events)[-1] == "signed-out"


def test_the_feed_sends_only_what_changed_and_gives_its_place_up_when_the_page_closes(ready, monkeypatch):
    monkeypatch.setattr(live_updates, "MAX_STREAMS_EACH", 1)
    Unit(ready.platform, ready.provider, "U-2")
    visitor = Visitor(ready.platform, ready.platform.add_user("viewer"))
    events = visitor.feed()
    assert len(next(events)["lists"]["units"]) == 2
    assert next(events)["fragments"] == []
    ok(ready.command("hold"))
    changed = "".join(html for _, _, html in next(each for each in events if each["fragments"])["fragments"])
    assert ("Held" in changed, "U-2" in changed) == (True, False)
    assert next(visitor.feed(), None) is None
    assert next(Visitor(ready.platform, ready.platform.add_user("operator")).feed())
    events.close()
    soon(lambda: next(visitor.feed(), None))


def everything_shown_to(visitor, contract_id):
    pages = ["", "availability", "messages", "messages?provider=acme", "messages?contract=U-1", f"units/{contract_id}"]
    fed = [str(next(visitor.feed(path))) for path in pages]
    return "".join([*fed, *(ok(visitor.get(path)).text for path in pages)])


def test_a_provider_sees_its_own_contracts_and_messages_and_nothing_of_anyone_elses(ready):
    platform, rival = ready.platform, ("rival", "their password")
    platform.add_provider(rival)
    theirs, dui = Unit(platform, ready.provider, "THEIRS", login=rival), ready.run()
    theirs.declare(window(EVENING, 7, 77))
    ok(theirs.command("hold", note="a private opinion"))
    watched_by_staff = Visitor(platform, platform.add_user("viewer")).feed()
    next(watched_by_staff)
    visitor = Visitor(platform, platform.add_user("provider", "rival"))
    shown = everything_shown_to(visitor, "THEIRS")
    assert ("THEIRS" in shown, "£77.00" in shown, "Held" in shown) == (True, True, True)
    assert [each for each in ("units/U-1", ">acme<", dui, "150.00", "private opinion") if each in shown] == []
    others = f"messages/{platform.log(provider='acme')[0]['id']}"
    assert {visitor.get(path).status_code for path in ("units/U-1", "units/U-1/plot", "units/NONE", others)} == {404}
    assert visitor.get(f"messages/{platform.log(provider='rival')[0]['id']}").ok


def test_a_contracts_new_provider_sees_nothing_from_before_it_had_it(ready):
    platform, dui = ready.platform, ready.run()
    ok(ready.meter(9.75))
    ok(ready.confirm(ready.cease("manual")["DUI"], "STOP"))
    ready.declare(window(MORNING, 0))
    file_day(ready)
    platform.add_provider(("rival", "their password"))
    ok(ready.edit(provider="rival"))
    visitor = Visitor(platform, platform.add_user("provider", "rival"))
    assert [
        each for each in (">acme<", dui, "150.00", "9.75", "Withdrawn") if each in everything_shown_to(visitor, "U-1")
    ] == []
    plot = visitor.get(f"units/U-1/plot?day={DAY}").json()
    assert (levels(plot, "Metered"), set(levels(plot, "Instructed") + levels(plot, "Declared"))) == ([], {0})
    assert [mark["label"] for mark in plot["marks"]] == ["Now"]


def test_the_commands_make_change_and_remove_a_login(platform, settings):
    def user(*arguments, password=""):
        return asdp_from_cold("user", *arguments, env=environment(settings), input=password)

    assert (
        user("create", "desk", "--role", "operator", "--password-stdin", password="first password\r\n").returncode == 0
    )
    visitor = Visitor(platform, "desk", "first password")
    assert "already" in user("create", "desk", "--role", "admin", "--password-stdin", password=PASSWORD).stderr
    assert (
        "belongs to one provider"
        in user("create", "p", "--role", "provider", "--password-stdin", password=PASSWORD).stderr
    )
    user("password", "desk", "--password-stdin", password=PASSWORD)
    assert visitor.get("").status_code == 303
    assert user("list").stdout.split()[3:] == ["desk", "operator"]
    user("remove", "desk")
    assert visitor.sign_in("desk", PASSWORD).status_code == 422
