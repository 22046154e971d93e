"""Making a sandbox's platform, and the demo's units, go wrong."""

from playwright.sync_api import expect

from tests.support.faults import add_fault, lefts
from tests.support.platform import ok
from tests.support.screen import confirm, press, row, serious, visit
from tests.support.visitor import Visitor


def test_a_platform_fault_is_added_counted_shown_in_the_log_and_cleared(ready, platform, sign_in):
    page = sign_in(platform, "admin")
    page.get_by_role("link", name="Training").click()
    expect(page.get_by_text("The platform has no fault.")).to_be_visible()
    press(page, "Add a fault…")
    page.get_by_label("Service").select_option("RealtimeMetering")
    page.get_by_label("Kind").select_option("duplicate")
    page.get_by_role("button", name="Add", exact=True).click()
    expect(page.locator(".field-error")).to_contain_text("is one of delay, unavailable, error, drop")
    page.get_by_label("Kind").select_option("unavailable")
    page.get_by_role("textbox", name="Messages").fill("3")
    confirm(page, "RealtimeMetering has the fault")
    assert ready.meter().status_code == 503
    expect(page.locator("#platform-faults .number")).to_have_text(["", "1", "2"])
    assert serious(page) == []
    assert "Clear" not in Visitor(platform, platform.add_user("operator")).get("training").text
    press(page, "Clear fault 1")
    page.mouse.move(0, 0)  # A row stays while it is under the pointer.
    expect(page.get_by_text("The platform has no fault.")).to_be_visible()
    visit(page, platform, "messages")
    expect(page.locator("#messages tr").first).to_contain_text("Fault: unavailable")


def test_a_fault_is_switched_on_by_keyboard_shows_at_the_desk_and_is_audited(shift, sign_in):
    page = sign_in(shift, "operator")
    page.get_by_role("link", name="Training").click()
    expect(page.locator("#feed-state")).to_have_text("Live")
    for key in ("u", "Tab", "ArrowDown", "Space"):
        page.keyboard.press(key)
    rejects = page.get_by_role("switch", name="BAT-2: Rejects instructions")
    expect(rejects).to_be_checked()
    expect(rejects).to_be_focused()
    withdraws = page.get_by_role("switch", name="BAT-3: Withdraws its window")
    withdraws.click()
    expect(page.locator("#faulty")).to_have_text("2 units have a fault")
    assert serious(page) == []
    withdraws.click()
    expect(withdraws).not_to_be_checked()

    visit(page, shift, "")
    expect(row(page, "BAT-3")).to_contain_text("Withdrawn")
    press(row(page, "BAT-2"), "Dispatch")
    confirm(page, "START sent")
    expect(row(page, "BAT-2")).to_contain_text("Last START rejected")

    page = sign_in(shift, "admin")
    visit(page, shift, "training")
    assert page.locator(".bar").evaluate("bar => bar.scrollWidth - bar.clientWidth") == 0
    press(page, "Switch all off")
    expect(page.locator("#faulty")).to_have_text("No unit has a fault")
    trail = [each for each in reversed(shift.get("/audit")) if each["action"].startswith("training")]
    assert [(each["actor"], each["action"], each["subject"], each["details"]["fault"]) for each in trail] == [
        ("operator", "training.on", "BAT-2", "reject"),
        ("operator", "training.on", "BAT-3", "withdraw"),
        ("operator", "training.off", "BAT-3", "withdraw"),
        ("admin", "training.off", "BAT-2", "reject"),
    ]
    operator = Visitor(shift, "operator")
    assert "no simulated unit" in operator.post("training", unit="NONE", fault="reject", on=1).text
    assert "no fault" in operator.post("training", unit="BAT-1", fault="explode", on=1).text
    assert "Training" not in Visitor(shift, shift.add_user("viewer")).get("").text


def test_no_platform_fault_holds_up_a_jump_of_the_demo(shift):
    add_fault(shift, "RealtimeMetering", "delay", delay_s=3600, count=40)
    for kind in ("drop", "lose_reply", "unavailable", "error"):
        add_fault(shift, "RealtimeMetering", kind, count=3)
    add_fault(shift, "Instruction", "duplicate")
    add_fault(shift, "DispatchConfirmation", "unavailable")
    ok(shift.api("POST", "/units/BAT-1/dispatch"))
    shift.wait(60)
    assert lefts(shift) == [0] * 7
    assert shift.get("/units/BAT-1")["state"] == "running"
