"""An evening's shortfall in the demo, in Chromium, from its alarm to its publications."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.screen import confirm, press, serious, ticked, visit
from tests.support.xml import z


@pytest.mark.parametrize("shift", ["17:24"], indirect=True)
@pytest.mark.both_stores
def test_a_low_margin_is_met_from_bm_and_stor_together_and_both_are_published(shift, sign_in):
    page = sign_in(shift, "operator")
    dialog = page.get_by_role("dialog")
    expect(page.locator("#outlook")).to_contain_text("Short from 17:00 BST")
    page.locator("#alarms > li").filter(has_text="Low margin").get_by_role("link").click()
    expect(page.locator("#feed-state")).to_have_text("Live")
    remedy = page.get_by_role("button", name=re.compile(r"Dispatch \d+ MW")).nth(1)
    remedy.click()
    expect(dialog).to_contain_text(remedy.inner_text().removesuffix("…"))
    bm, stor = ([name for name in ticked(page) if name.startswith("DEMO-") == wanted] for wanted in (True, False))
    assert (bool(bm), bool(stor), serious(page)) == (True, True, [])
    confirm(page, f"START sent to {stor[0] if len(stor) == 1 else len(stor)}")
    visit(page, shift, "")
    expect(page.locator("#batches")).to_contain_text(f"✓ {', '.join([*stor, *bm])}")

    press(page.locator("#units tr").filter(has_text="No. 1").first, "Instruct")
    page.get_by_label("Target MW").fill("999")
    page.keyboard.press("Enter")
    expect(dialog).to_contain_text("is beyond its MEL")
    expect(page.locator("#dialog-confirm")).to_be_disabled()
    assert serious(page) == []
    page.get_by_label("Override").check()
    expect(page.locator("#dialog-confirm")).to_be_enabled()
    page.keyboard.press("Escape")
    assert sorted(each["unit"] for each in shift.get(f"/bm/acceptances?from={z(shift.began)}")) == sorted(bm)

    shift.wait(11 * 60)
    page.get_by_role("link", name="Balancing").click()
    page.get_by_role("link", name="Publications").click()
    page.get_by_role("link", name="BOALF", exact=True).first.click()
    latest = page.locator("#rows tr").filter(has_text=re.compile(r"14 Jul 17:[23]"))
    expect(latest).to_have_count(len(bm))
    latest.filter(has_text=bm[0]).get_by_role("link").click()
    expect(page.locator("#published")).to_contain_text(bm[0])
    visit(page, shift, "bm/publications/sent?dataset=DISBSAD")
    page.locator("#rows tr").filter(has_text="Period end").first.get_by_role("link").click()
    for contract_id in stor:
        expect(page.locator("#published")).to_contain_text(contract_id)
