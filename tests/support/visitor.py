"""A console user with no browser."""

import json
import re

import requests

from tests.support.platform import PASSWORD


class Visitor:
    def __init__(self, platform, name=None, password=PASSWORD):
        self.base, self.session, self.token = f"{platform.url}/console/", requests.Session(), ""
        self.session.trust_env = False
        if name:
            assert self.sign_in(name, password).status_code == 303

    def sign_in(self, name, password, query=""):
        token = re.search('name="csrf_token" value="(.*?)"', self.get("sign-in").text)[1]
        response = self.request(
            "POST", f"sign-in{query}", data={"name": name, "password": password, "csrf_token": token}
        )
        if response.status_code == 303:
            self.token = re.search('"csrf-token" content="(.*?)"', self.get("").text)[1]
        return response

    def request(self, method, path, **options):
        return self.session.request(method, self.base + path, allow_redirects=False, timeout=60, **options)

    def get(self, path):
        return self.request("GET", path)

    def post(self, path, /, **fields):
        return self.request("POST", path, data=fields, headers={"X-CSRF-Token": self.token})

    def feed(self, path=""):
        """Each event's data, or its name where it has none."""
        with self.request("GET", path, headers={"Accept": "text/event-stream"}, stream=True) as response:
            for line in response.iter_lines(chunk_size=None):
                if line.startswith(b"data: "):
                    yield json.loads(line[6:])
                elif line.startswith(b"event: "):
                    yield line[7:].decode()
