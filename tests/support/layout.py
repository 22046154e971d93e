"""Finding every page and dialog of the console, and what cannot be read on one."""

from collections import deque
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from fastapi.routing import iter_route_contexts
from lxml import html

from asdp.console import application

PHONE, WIDTHS = 390, (390, 1024, 1280, 1920)
_HEIGHTS = {390: 844, 1024: 768, 1280: 800, 1920: 1080}
_FIND_FAULTS = Path(__file__).with_name("layout_faults.js").read_text()


class Tour(NamedTuple):
    pages: list[str]
    dialogs: list[str]
    missed: list[str]
    """The routes that nothing led to."""


def find_pages(visitor):
    """Return an address for each of the console's GET routes. One with a parameter is found by following links."""
    routes = [each for each in iter_route_contexts(application._routes()) if "GET" in each.methods]
    queue = deque(each.path[1:] for each in routes if "{" not in each.path)
    tour, reached, seen = Tour([], [], []), set(), set()
    while queue:
        address = queue.popleft()
        path = "/" + urlsplit(address).path
        route = next((each.path for each in routes if each.path_regex.match(path)), None)
        # These routes give a different form for each name or kind.
        key = path if route == "/bm/events/do/{name}" else address if "kind=" in address and "entry" in path else route
        if route is None or key in seen or (response := visitor.get(address)).status_code != 200:
            continue
        reached.add(route)
        seen.add(key)
        kind = response.headers["Content-Type"]
        if "html" in kind:
            tour.pages.append(address)
            queue += _links(response.text)
        elif "json" in kind and "dialog" in response.json():
            tour.dialogs.append(address)
            queue += _links(response.json()["dialog"])
    tour.missed.extend(each.path for each in routes if each.path not in reached)
    return tour


def _links(text):
    found = html.fromstring(text).xpath("//a/@href | //*[not(@data-with)]/@data-open | //@data-source")
    return [each.partition("#")[0] for each in found]


def open_dialog(page, address, fields=""):
    """Open a dialog as a button with this address would, and wait for it. With `fields`, the request is a POST."""
    page.evaluate(
        """([open, fields]) => {
          document.querySelector("dialog").close();
          const button = document.body.appendChild(document.createElement("button"));
          Object.assign(button.dataset, { open }, fields && { with: fields });
          button.click();
          button.remove();
        }""",
        [address, fields],
    )
    page.locator("dialog[open]").wait_for()


def resize(page, width):
    page.set_viewport_size({"width": width, "height": _HEIGHTS[width]})


def layout_faults(page, *, scrolls_below=0):
    """Return what cannot be read at each width. Below `scrolls_below` px, a table may scroll inside its panel."""
    found = []
    for width in WIDTHS:
        resize(page, width)
        found += [f"{width} px: {each}" for each in page.evaluate(_FIND_FAULTS, width < scrolls_below)]
    return found
