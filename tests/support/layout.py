"""Finding every page and dialog of the console, and what cannot be read on one."""

from collections import defaultdict, deque
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from fastapi.routing import iter_route_contexts
from lxml import html

from asdp.console import application

_TRIES = 6
"""How many addresses are tried for a route with a parameter."""
_HEIGHTS = {390: 844, 1024: 768, 1280: 800, 1920: 1080}
_FIND_FAULTS = Path(__file__).with_name("layout_faults.js").read_text()


class Tour(NamedTuple):
    pages: list[str]
    dialogs: list[str]
    missed: list[str]
    """The routes that nothing led to."""


def find_pages(visitor):
    """Return the fullest address found for each GET route. A route with a parameter is found by following links."""
    routes = [each for each in iter_route_contexts(application.list_routes()) if "GET" in each.methods]
    queue = deque(each.path[1:] for each in routes if "{" not in each.path)
    tried, pages, dialogs, reached = defaultdict(set), defaultdict(dict), defaultdict(dict), set()
    while queue:
        address = queue.popleft()
        path = "/" + urlsplit(address).path
        route = next((each.path for each in routes if each.path_regex.match(path)), None)
        # These two routes give a different form for each name or kind.
        key = {"/bm/events/do/{name}": path, "/bm/records/entry": address}.get(route, route)
        if route is None or address in tried[key] or len(tried[key]) >= (_TRIES if "{" in key else 1):
            continue
        tried[key].add(address)
        if (response := visitor.get(address)).status_code != 200:
            continue
        reached.add(route)
        kind = response.headers["Content-Type"]
        if "html" in kind:
            pages[key][address] = len(response.text)
            queue += _links(response.text)
        elif "json" in kind and "dialog" in response.json():
            dialogs[key][address] = len(response.text)
            queue += _links(response.json()["dialog"])
    return Tour(_longest(pages), _longest(dialogs), [each.path for each in routes if each.path not in reached])


def _longest(lengths_by_route):
    return [max(lengths, key=lengths.get) for lengths in lengths_by_route.values()]


def _links(text):
    addresses = "//a/@href | //*[not(@data-with)]/@data-open | //@data-source"
    found = html.fromstring(text).xpath(addresses)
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
    for width in _HEIGHTS:
        resize(page, width)
        found += [f"{width} px: {each}" for each in page.evaluate(_FIND_FAULTS, width < scrolls_below)]
    return found
