"""Every dialog opens, and every control in it can be changed, with no script error."""

import re
from pathlib import Path

from playwright.sync_api import expect

from asdp.console import rendering, responses
from asdp.console.pages.bm.events import ACTIONS
from tests.support.bm import BmUnit
from tests.support.platform import ok
from tests.support.screen import press, visit
from tests.support.unit import Unit
from tests.support.xml import MORNING, at, window, z

PAGES = (
    *("", "messages", "training", "units/U-1", "units/U-2", "units/U-3"),
    *(f"admin/{name}" for name in ("contracts", "providers", "seasons", "users", "tokens")),
    *(f"settlement/{name}" for name in ("awards", "runs", "settings")),
    *(f"bm/{name}" for name in ("units", "agents", "margin", "records", "acceptances/BMUNIT01/1")),
)
CHANGE_EVERY_CONTROL = """(dialog) => {
  const texts = { date: "2026-10-25", "datetime-local": "2026-10-25T01:30", file: "" };
  const fire = (control, type) => control.dispatchEvent(new Event(type, { bubbles: true }));
  const valuesFor = ({ options, type }) => (options ? [...options].map((it) => it.value) : ["", texts[type] ?? "7"]);
  for (const control of dialog.querySelectorAll("input:not([type=hidden], [hidden]), select, textarea")) {
    if (control.matches("[type=checkbox], [type=radio]")) control.click();
    else for (const value of valuesFor(control)) {
      control.value = value;
      control.form.checkValidity();
      for (const type of ["input", "change"]) fire(control, type);
    }
  }
}"""
OPEN = """([address, fields]) => {
  const button = document.body.appendChild(document.createElement("button"));
  Object.assign(button.dataset, { open: address }, fields && { with: fields });
  button.click();
}"""


def fill_the_store(platform, provider, running):
    """A unit that runs, one that has not answered and one that is locked, and one of each thing in the BM."""
    waiting, locked = (Unit(platform, provider, name) for name in ("U-2", "U-3"))
    for each in (running, waiting, locked):
        each.declare(window(MORNING, 10, 150))
    platform.go_to(at("07:00"))
    running.run()
    waiting.dispatch()
    locked.confirm(locked.dispatch()["DUI"], "START", "ERROR", "DCS_Error1")
    unit = BmUnit(platform).prepare()
    ok(unit.instruct(target_mw=150, minutes=10, emergency=True, note="Voltage"))
    ok(unit.answer(1, "confirm"))
    later = z(at("20:00"))
    ok(platform.api("POST", "/bm/outages", {"start": later}))
    ok(platform.api("POST", "/bm/suspensions", {"start": later, "note": "Black start"}))
    ok(platform.api("POST", "/bm/price-limits", {"start": later}))
    ok(platform.api("POST", "/bm/demand-control", {"method": "disconnection", "mw": 100}))
    ok(platform.api("PUT", "/bm/interconnectors/LINK", {"import_mw": 500, "export_mw": 400, "users": []}))
    ok(
        platform.api(
            "POST", "/bm/claims/errors", {"claimant": "party", "unit": unit.name, "acceptance": 1, "pairs": [1]}
        )
    )


def test_every_control_of_every_dialog_can_be_changed(platform, provider, unit, sign_in, script_errors, monkeypatch):
    fill_the_store(platform, provider, unit)
    rendered = set()
    monkeypatch.setattr(responses, "render", lambda name, /, **it: rendered.add(name) or rendering.render(name, **it))
    page = sign_in(platform, "admin")
    dialog, seen = page.get_by_role("dialog"), set()

    def addresses_in(place):
        found = place.locator("[data-open]:not([data-with])").evaluate_all("all => all.map(it => it.dataset.open)")
        for address in found:
            if (kind := re.sub(r"\d+", "", address)) not in seen:
                seen.add(kind)
                yield address

    def change_and_close():
        expect(dialog).to_be_visible()
        dialog.evaluate(CHANGE_EVERY_CONTROL)
        further = list(addresses_in(dialog))
        dialog.evaluate("dialog => dialog.close()")
        assert script_errors == []
        try_each(further)

    def try_each(addresses):
        for address in addresses:
            page.evaluate(OPEN, [address, None])
            change_and_close()

    page.get_by_label("MW", exact=True).fill("10")
    press(page, "Dispatch…")
    change_and_close()
    page.evaluate(OPEN, ["bm/instruction", "unit=BMUNIT01&target_mw=120"])
    change_and_close()
    for path in PAGES:
        visit(page, platform, path)
        try_each(list(addresses_in(page)))
    try_each(f"bm/events/do/{name}?number={2 if 'suspension' in name else 1}&unit=BMUNIT01" for name in ACTIONS)

    dialogs = (Path(rendering.__file__).parent / "templates/dialogs").iterdir()
    with_controls = {f"dialogs/{it.name}" for it in dialogs if re.search(r"field\(|<select|<textarea", it.read_text())}
    assert with_controls <= rendered
