"""The command line's client for the API. Commands go through it, so that roles and the audit trail apply."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from asdp.core.errors import Busy, Invalid, Problem, Refused

if TYPE_CHECKING:
    import requests

_CONNECT_S = 10
_REPLY_S = 60


def checked_token(token: str) -> str:
    if not (token.strip().isascii() and token.strip().isprintable()):
        raise Invalid("ASDP_TOKEN holds characters that no token has")
    return token.strip()


class Remote:
    def __init__(self, url: str, token: str | None) -> None:
        if not token:
            raise Invalid("set ASDP_TOKEN to a token from `asdp token create`, or to the one that `asdp demo` prints")
        if not url.startswith(("http://", "https://")):
            raise Invalid("ASDP_URL must start with http:// or https://")
        self._url, self._token = url.rstrip("/"), checked_token(token)

    def get(self, *path: object, **query: object) -> Any:
        return self.call("GET", *path, query=query)

    def post(self, *path: object, **body: object) -> Any:
        return self.call("POST", *path, body=body)

    def call(self, method: str, *path: object, **options: Any) -> Any:
        with self.streaming(method, *path, **options) as response:
            return response.json() if response.content else None

    @contextmanager
    def streaming(
        self,
        method: str,
        *path: object,
        query: dict[str, Any] | None = None,
        body: Any = None,
        csv: bytes | None = None,
        key: str | None = None,
        patient: bool = False,
    ) -> Iterator["requests.Response"]:
        import requests
        from urllib3.exceptions import ConnectTimeoutError

        address = "/".join((self._url, "api/v1", *(quote(str(part), safe="", errors="replace") for part in path)))
        headers = {"Authorization": f"Bearer {self._token}"} | ({"Idempotency-Key": quote(key)} if key else {})
        timeout = (_CONNECT_S, None if patient else _REPLY_S)
        try:
            with requests.request(
                method, address, params=query, json=body, data=csv, headers=headers, timeout=timeout, stream=True
            ) as response:
                if response.headers.get("Content-Type") == "application/problem+json":
                    raise _problem(response.json())
                response.raise_for_status()
                yield response
        except (requests.HTTPError, requests.JSONDecodeError):
            raise Problem(f"{self._url} answered, but not as asdp does: check ASDP_URL") from None
        except requests.RequestException as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                advice = "if a private CA signed it, name that CA's file in REQUESTS_CA_BUNDLE"
                raise Problem(f"the certificate of {self._url} is not trusted: {advice}") from None
            never_sent = (
                isinstance(getattr(error.args[0], "reason", None), ConnectTimeoutError) if error.args else False
            )
            unsure = (
                ""
                if method == "GET" or never_sent
                else " If it is, look before you try again: the command may have been taken."
            )
            kind = Problem if unsure else Busy
            raise kind(f"no whole answer came from {self._url}. Is the platform running there?{unsure}") from None


def _problem(details: dict[str, Any]) -> Problem:
    if "reasons" in details:
        return Refused(details["detail"], reasons=details["reasons"])
    return (Busy if details["status"] in (429, 503) else Problem)(details["detail"])
