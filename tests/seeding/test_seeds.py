"""Seeds, over HTTP and from a file."""

import json
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest

from asdp.testing import Sandbox
from tests.support.commands import Forked, asdp, environment
from tests.support.platform import ok
from tests.support.provider import soon
from tests.support.xml import at, z

URL = "http://127.0.0.1:1/"
PROVIDER = {"username": "acme2", "password": "one s3cret", "callback_password": "two s3cret"}
SEED = {
    "now": "2026-01-14T07:00:00Z",
    "providers": [PROVIDER],
    "contracts": [{"id": "GEN-1", "callback_url": URL, "ready": {"mw": 8, "price": 85.5}}],
    "agents": [{"name": "trader", "password": "three s3cret"}],
    "bm_units": [{"name": "UNIT-1", "ready": True}],
}


def seed(platform, **entries):
    return platform.api("POST", "/sandbox/seed", entries)


@pytest.mark.parametrize("time", ["05:00", "05:59", "06:00", "12:59", "23:59"])
def test_a_contract_needs_only_a_name_and_an_address_to_be_ready_at_any_hour(platform, time):
    platform.go_to(at(time))
    ok(seed(platform, contracts=[{"id": "GEN-1", "callback_url": URL, "ready": True}]))
    unit = platform.get("/units/GEN-1")
    assert (unit["reasons"], unit["mw"], unit["price"]) == ([], 10, 100)


def test_making_a_unit_ready_replaces_its_offer_and_is_recorded_at_the_gate(ready, platform):
    ok(platform.api("POST", "/sandbox/units/U-1/ready", {"mw": 15, "price": 70}))
    assert (ready.view["mw"], ready.view["price"]) == (15, 70)
    gates = platform.get(f"/units/U-1/gates?day={at('07:00').date()}")
    assert {gate["mw"] for gate in gates if gate["window_start"] == z(at("06:00"))} == {15}


def test_a_ready_bm_unit_takes_an_offer_and_a_bid_at_its_price(platform):
    units = [{"name": name, "ready": {"price": 60}} for name in ("UP-1", "DOWN-1")]
    ok(seed(platform, agents=SEED["agents"], bm_units=units))
    for name, mw in (("UP-1", 100), ("DOWN-1", -100)):
        taken = ok(platform.api("POST", f"/bm/units/{name}/acceptances", {"target_mw": mw, "minutes": 30}))
        assert taken["cost_gbp"] == 60 * mw * (30 + 1) / 60  # Each of its two ramps takes a minute.


@pytest.mark.parametrize(
    ("contract", "why"),
    [
        ({"callback_url": None}, "contracts.1: give either callback_url or urls"),
        ({"provider": "nobody"}, "contracts.1: there is no provider"),
        ({"ready": {"mw": 11}}, "contracts.1: mw: B is prequalified for 10 MW"),
        ({"end_date": "2020-01-01"}, "contracts.1: end_date is before start_date"),
        ({"start_date": "2030-01-01", "ready": True}, "contracts.1: B cannot be ready now"),
        ({"mzt_min": 1}, "contracts.1.mzt_min: Extra inputs"),
    ],
)
def test_a_wrong_entry_is_named_and_nothing_is_added(platform, contract, why):
    response = seed(platform, contracts=[{"id": "A", "callback_url": URL}, {"id": "B", "callback_url": URL} | contract])
    assert response.status_code == 422
    assert response.json()["detail"].startswith(why)
    assert platform.get("/contracts") == []


def test_a_chosen_token_can_be_seeded_again(platform):
    token = {"name": "ci", "role": "viewer", "token": "sixteen-characters"}
    ok(seed(platform, tokens=[token]))
    ok(seed(platform, tokens=[token | {"role": "admin"}]))
    ok(platform.api("GET", "/audit", token=token["token"]))


@contextmanager
def serving(folder, content, env):
    file, printed, log = (folder / name for name in ("seed.json", "printed", "log"))
    file.write_text(json.dumps(content))
    process = Forked(["serve", "--sandbox", "--port", 0, "--seed", file], env, stdout=printed, stderr=log)
    try:
        soon(lambda: printed.read_text() or process.poll() is not None, 60)
        yield dict(line.split("=") for line in printed.read_text().splitlines()), log
    finally:
        process.send_signal(signal.SIGTERM)
        process.wait(30)


@pytest.mark.one_store
@pytest.mark.usefixtures("settings")
def test_serve_starts_from_a_file_in_a_temporary_store_and_prints_how_to_reach_it(tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    with serving(tmp_path, SEED, environment(TMPDIR=str(temporary), XDG_DATA_HOME=str(tmp_path / "home"))) as (
        printed,
        log,
    ):
        sandbox = Sandbox(printed["ASDP_URL"], printed["ASDP_TOKEN"])
        unit = sandbox.api("GET", "/units/GEN-1")
        assert (unit["dispatchable"], unit["mw"], unit["price"], sandbox.clock.now()) == (True, 8, 85.5, at("07:00"))
        assert list(temporary.iterdir())
    assert not list(temporary.iterdir())
    assert not Path(tmp_path, "home").exists()
    assert "s3cret" not in log.read_text()
    assert printed["ASDP_TOKEN"] not in log.read_text()


def test_a_seed_never_replaces_what_a_store_holds(tmp_path, settings, migrated):
    admin = {"name": "ci", "role": "admin", "token": "sixteen-characters"}
    with serving(tmp_path, SEED | {"tokens": [admin]}, environment(settings)) as (printed, _):
        assert list(printed) == ["ASDP_URL"]
        assert Sandbox(printed["ASDP_URL"], admin["token"]).api("GET", "/units")
    with serving(tmp_path, {}, environment(settings)) as (printed, log):
        assert "this store holds data already" in log.read_text()


@pytest.mark.one_store
@pytest.mark.parametrize(
    ("flags", "content", "why"),
    [
        ([], "{}", "--seed is only for a sandbox"),
        (["--sandbox"], "{", "seed.json is not JSON"),
        (["--sandbox"], '{"providers": [{"username": "a", "password": " s3cret"}]}', "providers.0.password: it must"),
        (["--sandbox"], '{"bm_units": [{"name": "U-1"}]}', "cannot be used: bm_units.0: it names no agent"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(tmp_path, settings, flags, content, why):
    (file := tmp_path / "seed.json").write_text(content)
    done = asdp("serve", "--port", 0, "--seed", file, *flags, env=environment(settings), timeout=60)
    assert (done.returncode, done.stdout) == (1, "")
    assert why in done.stderr
    assert "s3cret" not in done.stderr
