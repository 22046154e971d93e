"""Every page and dialog can be read at every width, with long names and large figures."""

from tests.support import filled
from tests.support.layout import find_pages, layout_faults, open_dialog
from tests.support.screen import visit
from tests.support.visitor import Visitor

FOR_A_PHONE = ("", "alarms", "settlement", "settlement/bm", "settlement/slow-reserve")
"""On these, not even a table scrolls sideways."""
POSTED_DIALOGS = {
    "proposal": "action=dispatch&mw=4000&bm=true&bm_minutes=30",
    "bm/instruction": "unit=WBURB-101&target_mw=3000",
}
NOT_LINKED = {
    "/bm/submissions/{submission_id}/notice",  # A download.
    "/bm/acceptances/{name}/{number}/carry-on",  # The same dialog as bm/instruction.
}


def test_every_page_and_dialog_can_be_read_from_a_phone_to_a_wide_screen(platform, provider, sign_in):
    filled.fill(platform, provider)
    tour = find_pages(Visitor(platform, filled.ADMIN))
    assert set(tour.missed) == NOT_LINKED, "add something to tests/support/filled.py that links to the new route"
    page, found = sign_in(platform, "admin", name="second.shift.charge.engineer"), {}
    for address in tour.pages:
        assert page.goto(f"{platform.url}/console/{address}").ok
        found[address] = layout_faults(page, scrolls_below=0 if address in FOR_A_PHONE else 1024)
    visit(page, platform, "bm/agents")
    for address, fields in (dict.fromkeys(tour.dialogs, "") | POSTED_DIALOGS).items():
        open_dialog(page, address, fields)
        found[address] = layout_faults(page, scrolls_below=1024)
    assert not (faults := [f"{address}: {each}" for address, own in found.items() for each in own]), "\n".join(faults)


def test_the_training_page_and_the_demos_desk_can_be_read(shift, sign_in):
    page = sign_in(shift, "admin")
    assert layout_faults(page) == []
    visit(page, shift, "training")
    assert layout_faults(page, scrolls_below=1024) == []
