"""A fleet made from auction results."""

import pytest

from asdp.core.files.imports import import_file
from asdp.stor.contracts import csv_import, fleet_import, service
from tests.support.commands import asdp_from_cold, environment
from tests.support.platform import ok
from tests.support.xml import DAY, LOGIN, at

HEADER = (
    "Service Delivery From,Service Delivery To,Unit ID,Company Name,BM/NBM,Tendered MW,Contracted MW,"
    "Market Clearing Price,Status"
)


def tender(unit="N-1", company="North A/S", day=14, kind="NBM", mw=12, won=8):
    outcome = f"{won},3.25,Accepted" if won else ",,Rejected"
    return f"2026-01-{day} 05:00:00Z,2026-01-{day + 1} 05:00:00Z,{unit},{company},{kind},{mw},{outcome}"


RESULTS = "\n".join(
    [
        HEADER,
        tender(day=15, mw=9),
        tender(company="Former Owner"),
        tender("N-2", "NORTH A/S", mw="", won=None),
        tender("BIG-1", "Big", kind="BM"),
    ]
)


def upload(platform, text=RESULTS, kind="fleet", token=None):
    headers = {"Authorization": f"Bearer {token or platform.token}"}
    return platform.request("POST", f"/api/v1/imports/{kind}", data=text, headers=headers)


def test_a_dry_run_lists_what_the_import_then_creates_and_the_awards_follow(platform):
    added = [
        "provider North A-S",
        "N-1: North A-S, 12 MW, 2025-04-01 to 2026-03-31",
        "N-2: North A-S, 3 MW, 2025-04-01 to 2026-03-31",
    ]
    assert ok(upload(platform, kind="fleet?dry_run=true"))["added"] == added
    assert (platform.get("/contracts"), len(platform.get("/providers"))) == ([], 1)
    assert upload(platform, token=platform.new_token("settlement")).status_code == 403
    assert ok(upload(platform))["added"] == added
    assert [entry["subject"] for entry in platform.get("/audit")][:3] == ["N-2", "N-1", "North A-S"]
    assert ok(upload(platform))["summary"] == "Imported: 0 added, 0 changed, 2 unchanged."
    ok(upload(platform, kind="awards"))
    assert platform.get(f"/contracts/N-1/awards/{DAY}")["mw"] == 8


def test_an_existing_contract_and_provider_are_left_as_they_are(unit):
    platform = unit.platform
    before = platform.get("/contracts/U-1")
    report = ok(upload(platform, "\n".join([HEADER, tender("U-1", "Other", mw=99), tender("U-2", LOGIN[0].upper())])))
    assert report["added"] == [f"U-2: {LOGIN[0]}, 12 MW, 2025-04-01 to 2026-03-31"]
    assert "do not cover the file: U-1." in report["notes"][0]
    assert platform.get("/contracts/U-1") == before
    assert unit.meter().status_code == 200


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (tender("N-3", ""), "Company Name is blank"),
        (tender("N/3"), "Unit ID is 'N/3'"),
        (tender("N-3", mw="many", won=None), "Tendered MW is 'many'"),
        (tender("N-3", won=None).replace(" 05:", " 06:", 1), "Service Delivery From"),
    ],
)
def test_one_bad_row_stops_it_all(platform, row, cause):
    refused = upload(platform, f"{RESULTS}\n{row}")
    assert (refused.status_code, cause in refused.json()["detail"]) == (422, True)
    assert (platform.get("/contracts"), len(platform.get("/providers"))) == ([], 1)


def test_a_provider_that_is_registered_during_the_import_keeps_its_logins(platform, monkeypatch):
    plan, calls = service.plan_placeholders, []

    def plan_and_register(*arguments, **options):
        if not calls:
            calls.append(platform.add_provider(("North A-S", LOGIN[1])))
        return plan(*arguments, **options)

    monkeypatch.setattr(service, "plan_placeholders", plan_and_register)
    report = import_file(platform.database, fleet_import.IMPORT, RESULTS.encode(), dry_run=False, actor="test")
    assert len(report.added) == 2
    assert platform.database.query(service.callback_usernames)["North A-S"] != "asdp"


def test_a_new_contract_is_never_called_dispatched_or_alarmed_about(platform):
    ok(upload(platform))
    ok(upload(platform, kind="awards"))
    platform.go_to(at("06:00", 2))
    assert "not_set_up" in platform.api("POST", "/units/N-1/dispatch").json()["reasons"]
    assert platform.get("/alarms") == []
    assert {(entry["verdict"], "no callback URL" in entry["why"]) for entry in platform.log()} == {("withheld", True)}


def test_a_new_contract_can_be_edited_and_gets_urls_only_after_its_providers_passwords(unit):
    platform = unit.platform
    ok(upload(platform))
    contract, working = platform.get("/contracts/N-1"), platform.get("/contracts/U-1")
    ok(platform.api("PUT", "/contracts/N-1", contract | {"mnzt_min": 30}))
    exported = "".join(csv_import.to_csv(platform.database.query(service.list_contracts)))
    assert ok(upload(platform, exported, "contracts"))["unchanged"] == 3

    def refusal(name, body):
        return platform.api("PUT", f"/contracts/{name}", body).json()["detail"]

    assert "needs all four URLs" in refusal("U-1", working | {"urls": contract["urls"]})
    assert "needs all four URLs" in refusal("N-3", contract)
    assert "urls.instruction: it is blank" in refusal("N-1", contract | {"urls": working["urls"] | {"instruction": ""}})
    assert "set its passwords first" in refusal("N-1", contract | {"urls": working["urls"]})
    platform.add_provider(("North A-S", LOGIN[1]))
    ok(platform.api("PUT", "/contracts/N-1", contract | {"urls": working["urls"]}))
    assert "not_set_up" not in platform.get("/units/N-1")["reasons"]


def test_the_command_imports_it_into_a_new_store(settings, tmp_path):
    (path := tmp_path / "results.csv").write_text(RESULTS)
    done = asdp_from_cold("import", "fleet", path, env=environment(settings))
    assert done.stdout.endswith("Imported: 3 added, 0 changed, 0 unchanged.\n"), done.stderr
