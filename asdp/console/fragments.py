"""The pieces of a page that change while it is open."""

import hashlib
from collections.abc import Iterable
from typing import NamedTuple

from markupsafe import Markup

from asdp.console.rendering import macro


class Fragment(NamedTuple):
    """One element. Its version is a hash, so that a browser is sent only what it lacks."""

    id: str
    version: str
    html: str


def fragment(key: str, name: str, /, *arguments: object) -> Fragment:
    """From a macro that gives one element. The key may be anyone's text."""
    element_id = key if key.isascii() and key.isalpha() else f"f{key.encode().hex()}"
    html = str(macro(name)(*arguments)).strip()
    version = hashlib.blake2s(html.encode(), digest_size=8).hexdigest()
    return Fragment(element_id, version, html.replace(">", f' id="{element_id}" data-version="{version}">', 1))


class Fragments:
    def __init__(self) -> None:
        self.by_id: dict[str, Fragment] = {}
        self.lists: dict[str, list[str]] = {}

    def put(self, element_id: str, name: str, /, *arguments: object) -> None:
        self.by_id[element_id] = fragment(element_id, name, *arguments)

    def put_list(self, list_id: str, items: Iterable[Fragment]) -> None:
        own = {item.id: item for item in items}
        self.by_id |= own
        self.lists[list_id] = list(own)

    def nested(self, outer: Fragment, inner: Fragment) -> Fragment:
        """`inner` takes the place of the slot in `outer`, and is sent alone when only it changes."""
        self.by_id[inner.id] = inner
        return Fragment(outer.id, outer.version, outer.html.replace("<slot></slot>", inner.html))

    def __getitem__(self, element_id: str) -> Markup:
        """For a template: an element, or a list's items."""
        return Markup("".join(self.by_id[each].html for each in self.lists.get(element_id, [element_id])))

    def long_list(self, list_id: str, *, awake: int = 100) -> Markup:
        """Rows past the first have their cells in a comment, which the page opens once it is up and live.

        Building thousands of rows would keep the browser from both. Escaped text cannot end a comment.
        """
        rows = [self.by_id[each].html for each in self.lists[list_id]]
        asleep = (row.replace(">", " data-asleep><!--", 1).removesuffix("</tr>") + "--></tr>" for row in rows[awake:])
        return Markup("".join([*rows[:awake], *asleep]))

    def since(self, earlier: "Fragments") -> dict[str, object]:
        had = earlier.by_id
        return {
            "fragments": [
                each for key, each in self.by_id.items() if key not in had or had[key].version != each.version
            ],
            "lists": {key: ids for key, ids in self.lists.items() if earlier.lists.get(key) != ids},
        }
