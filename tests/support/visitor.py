"""A console user with no browser."""

import json
import re

import requests
from lxml import html

from tests.support.platform import PASSWORD, ok


class Visitor:
    def __init__(self, platform, name=None, password=PASSWORD, *, agent=False):
        self.base, self.session, self.token = f"{platform.url}/console/", requests.Session(), ""
        self.session.trust_env = False
        if name:
            assert self.sign_in(name, password, agent=agent).status_code == 303

    def sign_in(self, name, password, query="", *, agent=False):
        token = re.search('name="csrf_token" value="(.*?)"', self.get("sign-in").text)[1]
        fields = {"name": name, "password": password, "csrf_token": token} | ({"agent": "on"} if agent else {})
        response = self.request("POST", f"sign-in{query}", data=fields)
        if response.status_code == 303:
            self.token = re.search('"csrf-token" content="(.*?)"', self.get("bm/units" if agent else "").text)[1]
        return response

    def request(self, method, path, **options):
        return self.session.request(method, self.base + path, allow_redirects=False, timeout=60, **options)

    def get(self, path):
        return self.request("GET", path)

    def post(self, path, /, **fields):
        return self.request("POST", path, data=fields, headers={"X-CSRF-Token": self.token})

    def post_and_confirm(self, path, /, **fields):
        """Go ahead if the platform asks first."""
        response = self.post(path, **fields)
        asked = re.search('name="confirmation" value="(.*?)"', response.json().get("dialog", ""))
        return self.post(path, confirmation=asked[1], **fields) if asked else response

    def feed(self, path=""):
        """Each event's data, or its name where it has none."""
        with self.request("GET", path, headers={"Accept": "text/event-stream"}, stream=True) as response:
            for line in response.iter_lines(chunk_size=None):
                if line.startswith(b"data: ") and line[6:]:
                    yield json.loads(line[6:])
                elif line.startswith(b"event: "):
                    yield line[7:].decode()


class Dialog:
    """A dialog's form, holding what a browser would send."""

    def __init__(self, visitor, response):
        self.visitor = visitor
        self._show(response)

    def _show(self, response):
        self.form = html.fromstring(ok(response)["dialog"])
        self.text = " ".join(" ".join(self.form.itertext()).split())
        return self

    @property
    def can_send(self):
        return "disabled" not in self.form.get_element_by_id("dialog-confirm").attrib

    def enter(self, **by_id):
        """True and False tick and untick."""
        for name, value in by_id.items():
            field = self.form.get_element_by_id(name)
            setattr(field, "checked" if isinstance(value, bool) else "value", value)
        return self

    def adjust(self, **by_id):
        return self.enter(**by_id)._show(self._post("data-adjust"))

    def send(self):
        """What was said, or None if the dialog came back."""
        reply = (response := self._post("data-post")).json()
        if "dialog" in reply:
            self._show(response)
        return reply.get("said") or reply.get("problem")

    def _post(self, address):
        headers = {"X-CSRF-Token": self.visitor.token}
        return self.visitor.request("POST", self.form.get(address), data=self.form.form_values(), headers=headers)


def words(response):
    return " ".join(re.sub("<.*?>", " ", ok(response).text, flags=re.S).split())
