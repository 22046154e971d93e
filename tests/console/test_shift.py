"""A shift at the desk, in Chromium, against the simulated fleet."""

import pytest
from playwright.sync_api import expect

from asdp.console import live_updates
from asdp.stor.rules.messages import Response
from tests.support.charts import levels, points, shown_chart
from tests.support.platform import ok
from tests.support.provider import soon
from tests.support.screen import confirm, listed, press, propose, row, ticked
from tests.support.shift import DAY
from tests.support.xml import at, z


def sent(shift, action):
    shift.wait()
    logged = shift.log(service="Instruction", q=action)
    return sorted(each["contract_id"] for each in logged if each["at"] >= z(shift.began))


def listen(page):
    """Turns the sound on, and counts its tones from then."""
    page.evaluate("window.tones = 0; Object.assign(OscillatorNode.prototype, { start: () => tones++, stop() {} }); 0")
    press(page, "Sound off")
    page.evaluate("tones = 0")


def test_dispatch_by_need_a_timeout_and_its_replacement_and_cease_by_need(shift, sign_in):
    page = sign_in(shift, "operator")
    expect(page.get_by_role("region", name="Now")).to_contain_text("09:00:00 BST")
    expect(page.get_by_role("region", name="Now")).to_contain_text("08:00:00 UTC")
    expected = ok(shift.api("POST", "/proposals", {"mw": 200}))
    chosen = propose(page, 200)
    assert chosen == expected["contract_ids"]
    expect(page.get_by_role("dialog")).to_contain_text(f"£{expected['cost_gbp_per_hour']:,.0f}")
    shift.answers(silent := chosen[0], None)
    page.locator("#dialog-confirm").dblclick()
    batch = page.locator("#batches > li")
    expect(batch).to_contain_text(f"{expected['mw'] - expected['units'][0]['mw']} MW confirmed")
    expect(row(page, silent)).to_contain_text("To confirm 2m 00s")
    assert sent(shift, "START") == sorted(chosen)

    shift.wait(121)
    expect(batch).to_contain_text("MW short")
    expect(page.locator("#alarms")).to_contain_text("Confirmation timed out")
    expect(row(page, silent)).to_contain_text("Last START timed out")
    press(batch, "Replace")
    expect(page.get_by_role("dialog")).to_contain_text("to make up a shortfall")
    replacements = ticked(page)
    confirm(page, "START sent")
    expect(batch).not_to_contain_text("short")
    assert sent(shift, "START") == sorted({*chosen, *replacements})
    press(page.locator("#alarms"), "Acknowledge")
    expect(page.locator("#tally")).to_have_text("No alarms")

    shift.wait(1800)
    running = [unit for unit in shift.get("/units") if unit["dui"]]
    expect(page.locator("#totals")).to_contain_text(
        f"STOR metered {sum(unit['mw'] for unit in running)}.0 MW", use_inner_text=True
    )
    assert propose(page, 1, "Cease…") == [running[-1]["contract_id"]]
    confirm(page, "STOP sent")
    expect(row(page, running[-1]["contract_id"])).to_contain_text("Ready in")


def test_a_proposal_is_adjusted_and_says_what_changed_before_anything_is_sent(shift, sign_in):
    page = sign_in(shift, "operator")
    dialog, (first, second, *rest) = page.get_by_role("dialog"), propose(page, 100)
    order, curve = dialog.locator("label").all_text_contents(), shown_chart(dialog.locator("mw-chart"))
    dialog.get_by_label(first).uncheck()
    expect(dialog).to_contain_text("MW short")
    assert (dialog.locator("label").all_text_contents(), ticked(page)) == (order, [second, *rest])
    assert max(levels(shown_chart(dialog.locator("mw-chart")), "MW reached")) < max(levels(curve, "MW reached"))

    ok(shift.api("POST", f"/units/{second}/hold", {"note": "cable work"}))
    shift.skip_to("14:00")
    page.locator("#dialog-confirm").click()
    expect(dialog).to_contain_text("Nothing was sent.")
    expect(dialog).to_contain_text(f"{second} cannot be dispatched: an operator is holding it: cable work")
    expect(dialog).to_contain_text("/MWh, and is now")
    assert sent(shift, "START") == []
    confirm(page, "START sent")
    assert sent(shift, "START") == sorted(rest)


def test_a_cease_is_refused_inside_mnzt_and_an_emergency_one_needs_a_reason(shift, sign_in):
    page = sign_in(shift, "operator")
    press(row(page, "GAS-1"), "Dispatch")
    confirm(page, "START sent to GAS-1")
    expect(row(page, "GAS-1")).to_contain_text("MNZT 14m 00s")
    press(row(page, "GAS-1"), "Cease")
    problem = page.locator("dialog .problem")
    page.locator("#dialog-confirm").click()
    expect(problem).to_have_text("GAS-1 cannot be ceased: its minimum non-zero time runs until 09:14:00 BST.")
    page.get_by_role("radio", name="Emergency").check()
    page.locator("#dialog-confirm").click()
    expect(page.get_by_role("textbox", name="Reason")).to_be_focused()
    page.keyboard.type(" ")
    page.locator("#dialog-confirm").click()
    expect(problem).to_have_text("Give a reason for the emergency cease.")
    shift.answers("GAS-1", None)  # So that a second STOP would not be refused.
    page.get_by_role("textbox", name="Reason").fill("High frequency")
    with page.expect_request("**/cease") as request:
        page.locator("#dialog-confirm").dblclick()
    expect(row(page, "GAS-1")).to_contain_text("Stopping")
    assert page.request.fetch(request.value).ok
    assert sent(shift, "STOP E-") == ["GAS-1"]
    assert shift.get("/audit?subject=GAS-1")[0]["details"]["note"] == "High frequency"


def test_an_error_is_cleared_by_support_and_not_by_the_operator(shift, sign_in):
    operator, support = sign_in(shift, "operator"), sign_in(shift, "support")
    shift.answers("BAT-2", Response.ERROR)
    press(row(operator, "BAT-2"), "Dispatch")
    confirm(operator, "START sent")
    expect(row(operator, "BAT-2")).to_contain_text("Locked by DCS_Error99")
    expect(operator.get_by_role("button", name="Clear error")).to_have_count(0)
    expect(support.get_by_role("button", name="Dispatch")).to_have_count(0)
    press(support.locator("#alarms"), "Clear error")
    confirm(support, "BAT-2 is unlocked")
    expect(row(operator, "BAT-2")).to_contain_text("Available")
    expect(operator.locator("#tally")).to_have_text("No alarms")


def test_an_unanswered_instruction_shows_whom_to_ring_and_takes_the_calls_outcome(shift, sign_in, provider):
    page, contract = sign_in(shift, "operator"), shift.get("/contracts/BAT-2")
    provider.answers("Instruction", 503)
    ok(shift.api("PUT", "/contracts/BAT-2", contract | {"urls": provider.urls()}))
    ok(shift.api("POST", "/units/BAT-2/dispatch"))
    expect(row(page, "BAT-2")).to_contain_text(f"Unanswered Record call Ring {contract['telephone']}")
    press(row(page, "BAT-2"), "Record call")
    page.get_by_role("radio", name="Accepted").check()
    ok(shift.api("POST", "/units/BAT-2/cease", {"kind": "manual"}))
    page.locator("#dialog-confirm").click()
    expect(page.locator("dialog .problem")).to_contain_text("since you looked")
    press(page, "Cancel")
    press(page.locator("#alarms"), "Record call")
    expect(page.get_by_role("dialog")).to_contain_text("STOP for")
    page.get_by_role("radio", name="Accepted").check()
    confirm(page, "BAT-2 accepted")
    expect(row(page, "BAT-2")).to_contain_text("Recovering")


def test_a_restart_is_unmistakable_and_the_page_recovers_by_itself(shift, sign_in):
    page = sign_in(shift, "operator")
    row(page, "HYD-1").get_by_role("checkbox").check()
    listen(page)
    shift.stop()
    soon(lambda: page.evaluate("tones"))
    expect(page.locator("#stale")).to_contain_text("Nothing has come from the platform since 09:00:00 BST")
    assert page.title().startswith("NOT LIVE")
    shift.start()
    ok(shift.api("POST", "/units/BAT-2/dispatch"))
    expect(page.locator("#stale")).to_be_hidden()
    expect(row(page, "BAT-2")).to_contain_text("Running")
    press(page, "Dispatch selected")
    confirm(page, "START sent to HYD-1")


def test_a_feed_that_falls_silent_without_closing_is_noticed_too(shift, sign_in):
    page = sign_in(shift, "viewer")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(live_updates.PageFeed, "_event", lambda *_: b"")
        expect(page.locator("#stale")).to_be_visible()
    expect(page.locator("#stale")).to_be_hidden()


def test_an_update_moves_no_row_under_the_pointer_and_clears_no_selection(shift, sign_in):
    page = sign_in(shift, "operator")
    before, target = listed(page), row(page, listed(page)[3])
    target.get_by_role("checkbox").check()
    target.locator("td").nth(1).select_text()
    place, words = target.bounding_box(), page.evaluate("getSelection().toString()")
    shift.skip_to("14:00")
    after = [unit["contract_id"] for unit in shift.get("/units")]
    expect(page.locator("[data-count]")).to_contain_text("order held")
    assert (listed(page), target.bounding_box()) == (before, place)
    page.mouse.move(0, 0)
    shift.wait(15)
    expect(page.get_by_role("region", name="Now")).to_contain_text("14:00:15")
    assert page.evaluate("getSelection().toString()") == words != ""
    page.evaluate("getSelection().removeAllRanges()")
    expect(page.locator("#units .stor th")).to_have_text(after)
    assert after != before
    expect(target.get_by_role("checkbox")).to_be_checked()


def test_search_filter_and_sort_hold_through_updates(shift, sign_in):
    page = sign_in(shift, "viewer")
    page.get_by_label("Search units").fill("hydro")
    press(page, "MW")
    press(page, "MW")
    units = sorted((unit for unit in shift.get("/units") if "HYD" in unit["contract_id"]), key=lambda unit: -unit["mw"])
    expect(page.locator("#units .stor th")).to_have_text([unit["contract_id"] for unit in units])
    page.get_by_label("Show").select_option("dispatched")
    expect(page.get_by_text("No unit to show")).to_be_visible()
    for contract_id in ("HYD-2", "BAT-1"):
        ok(shift.api("POST", f"/units/{contract_id}/dispatch"))
    expect(page.locator("#units tr:visible th")).to_have_text(["HYD-2"])


def test_a_dispatch_and_an_emergency_cease_need_only_the_keyboard(shift, sign_in):
    page = sign_in(shift, "operator")
    page.get_by_label("Show").select_option("stor")
    keys, second = page.keyboard, listed(page)[1]
    keys.press("n")
    keys.type("5")
    keys.down("Enter")
    expect(page.get_by_role("dialog")).to_be_visible()
    keys.down("Enter")
    keys.up("Enter")
    keys.press("Escape")
    for key in ("Escape", "u", "ArrowDown", "Tab", "Tab", "Enter"):
        keys.press(key)
    expect(page.get_by_role("dialog")).to_contain_text(f"Dispatch {second}")
    keys.press("Control+Enter")
    expect(row(page, second)).to_contain_text("Running")
    keys.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text(f"Cease {second}")
    for key in ("Enter", "ArrowDown", "Tab", "x", "Enter"):  # A second Enter on the row's button sends nothing.
        keys.press(key)
    expect(row(page, second)).to_contain_text("Recovering")
    expect(row(page, second).get_by_role("checkbox")).to_be_focused()
    assert (sent(shift, "START"), sent(shift, "STOP E-")) == ([second], [second])


def test_a_providers_outage_is_one_group_that_sounds_and_clears_by_itself(shift, sign_in):
    page = sign_in(shift, "operator")
    listen(page)
    units = shift.demo.harness.fleet.units
    away = {name: units.pop(name) for name in list(units) if name.startswith("DSL")}
    shift.wait(121)
    group = page.locator("#alarms > li")
    expect(group).to_contain_text("6 units")
    expect(group).to_contain_text("Warning Out of contact")
    expect(page.locator("#tally")).to_have_text("1 new alarm")
    assert page.evaluate("tones") >= 1
    group.locator("summary").click()
    press(group, "Acknowledge")
    expect(group).to_contain_text("Seen by operator")
    expect(group.get_by_role("link", name="DSL-6").first).to_be_visible()
    page.mouse.move(0, 0)
    units.update(away)
    shift.wait(15)
    expect(group).to_have_count(0)


def test_the_sandboxs_clock_is_paused_sped_up_and_jumped(shift, sign_in):
    page = sign_in(shift, "admin")
    banner, now = page.get_by_role("form", name="Sandbox clock"), page.get_by_role("region", name="Now")
    jumps = [
        ("09:00", "+5 min", "09:05:00"),
        ("12:28", "Next STOR gate", "12:30:00"),
        ("13:58", "Next window", "14:00:00"),
    ]
    for start, button, shows in jumps:
        shift.skip_to(start)
        press(banner, button)
        expect(now).to_contain_text(f"{shows} BST")
        expect(banner).not_to_have_attribute("aria-busy", "true")
    press(banner, "Jump to")
    page.get_by_label("Local time").fill(f"{DAY}T14:07")
    page.locator("#dialog-confirm").click()
    expect(page.get_by_role("dialog")).to_be_hidden()
    assert shift.now == at("14:07", day=DAY)
    press(banner, "60×")
    expect(banner).to_contain_text("running at 60×")
    soon(lambda: shift.now > at("14:07:30", day=DAY))
    press(banner, "Pause")
    expect(banner).to_contain_text("paused")


@pytest.mark.both_stores
def test_a_units_page_plots_it_and_opens_its_messages(shift, sign_in):
    page = sign_in(shift, "operator")
    dui = ok(shift.api("POST", "/units/BAT-2/dispatch"))["dui"]
    page.get_by_role("link", name="BAT-2").click()
    expect(page.locator("#dispatches")).to_contain_text("START: accepted")

    def readings():
        return len(levels(shown_chart(page.locator("#plot")), "Metered"))

    before = soon(readings)
    shift.wait(300)
    soon(lambda: readings() == before + 20)
    plot = shown_chart(page.locator("#plot"))
    start, now = (mark["x"] for mark in plot["marks"][-2:])
    instructed, metered = dict(points(plot, "Instructed")), dict(points(plot, "Metered"))
    assert (instructed[start], instructed[now], metered[now]) == (0, 37, 37)
    press(page, "Hold")
    page.get_by_label("Note").fill("cable work")
    confirm(page, "BAT-2 is held")
    press(page, "Release")
    expect(page.get_by_role("dialog")).to_contain_text("cable work")
    confirm(page, "back in the merit order")
    page.get_by_role("link", name="All of them").click()
    page.get_by_label("Code, DUI or words").fill(dui)
    press(page, "Search")
    expect(page.locator("#messages tr")).to_have_count(2)
    press(page.locator("#messages"), "open message")
    expect(page.get_by_role("dialog").locator("pre")).to_contain_text(f"DUI>{dui}<")


def test_a_slow_dialog_does_not_take_the_place_of_a_later_one(shift, sign_in):
    page, held = sign_in(shift, "operator"), []
    page.route("**/proposal", lambda route: held.append(route), times=1)
    press(row(page, "BAT-2"), "Dispatch")
    press(row(page, "HYD-1"), "Dispatch")
    expect(page.get_by_role("dialog")).to_contain_text("Dispatch HYD-1")
    with page.expect_event("requestfinished"):
        held[0].continue_()
    confirm(page, "START sent to HYD-1")


def test_a_dialog_cannot_be_closed_while_it_is_sending_and_a_lost_reply_can_be_sent_again(shift, sign_in):
    page, held = sign_in(shift, "operator"), []
    page.route("**/batches", lambda route: held.append(route), times=1)
    chosen = propose(page, 50)
    with page.expect_request("**/batches"):
        page.locator("#dialog-confirm").click()
    for _ in range(2):
        page.keyboard.press("Escape")
    assert held[0].fetch().ok
    held[0].abort()
    expect(page.get_by_role("dialog")).to_contain_text("may or may not have been done")
    confirm(page, "START sent")
    assert sent(shift, "START") == sorted(chosen)


def test_a_tab_that_was_hidden_does_not_say_live_until_it_is(shift, sign_in):
    page = sign_in(shift, "viewer")
    hide = "(value) => { Object.defineProperty(document, 'hidden', { value, configurable: true }); %s }"
    hide %= "document.dispatchEvent(new Event('visibilitychange'));"
    page.evaluate(hide, True)
    expect(page.locator("#feed-state")).to_have_text("Connecting")
    ok(shift.api("POST", "/units/BAT-2/dispatch"))
    shift.wait()
    page.evaluate(hide, False)
    expect(page.locator("#feed-state")).to_have_text("Live")
    assert "Running" in row(page, "BAT-2").text_content()


def test_a_shortfall_stays_in_view_however_many_batches_follow_and_a_filter_keeps_up_under_the_pointer(shift, sign_in):
    page, units = sign_in(shift, "operator"), shift.get("/units")[:12]
    page.get_by_label("Show").select_option("dispatched")
    shift.answers(units[0]["contract_id"], Response.REJECTED)
    for unit in units:
        quote = {name: unit[name] for name in ("contract_id", "mw", "price")}
        ok(shift.api("POST", "/batches", {"mw": unit["mw"], "units": [quote]}))
        if unit is units[1]:
            row(page, unit["contract_id"]).hover()
    for unit in units[1:]:
        expect(row(page, unit["contract_id"])).to_be_visible()
    expect(page.locator("#batches > li").first).to_contain_text("MW short")


def test_units_found_and_ticked_by_keyboard_get_one_emergency_cease_and_alarms_are_stepped_through(shift, sign_in):
    page = sign_in(shift, "operator")
    for contract_id in ("GAS-1", "OCG-1"):
        shift.answers(contract_id, Response.REJECTED)
    for contract_id in ("GAS-1", "OCG-1", "HYD-1", "HYD-2"):
        ok(shift.api("POST", f"/units/{contract_id}/dispatch"))
        shift.wait()
    expect(page.locator("#tally")).to_have_text("2 new alarms, 2 critical")
    expect(row(page, "HYD-2")).to_contain_text("Running")
    for key in ("/", *"hyd run", "Escape", "u", "Space", "ArrowDown", "Space", "s", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_role("dialog")).to_contain_text("Emergency cease of the selected units")
    page.get_by_label("Reason").fill("High frequency")
    confirm(page, "STOP sent to 2 units")
    assert sent(shift, "STOP E-") == ["HYD-1", "HYD-2"]
    expect(page.locator("#batches > li")).not_to_contain_text("short")
    for key in ("a", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#tally")).to_have_text("1 new alarm, 1 critical")
    assert [alarm["contract_id"] for alarm in shift.get("/alarms")] == ["OCG-1"]


def test_commands_and_links_work_with_as_many_pages_in_view_as_a_browser_has_connections(shift, sign_in):
    page = sign_in(shift, "operator")
    for _ in range(5):
        (other := page.context.new_page()).goto(f"{page.url}alarms")
        expect(other.locator("#feed-state")).to_have_text("Live")
    press(row(page, "BAT-2"), "Dispatch")
    confirm(page, "START sent to BAT-2")
    expect(row(page, "BAT-2")).to_contain_text("Running")
    page.get_by_role("link", name="Messages").click()
    expect(page.locator("#messages")).to_contain_text("START")
