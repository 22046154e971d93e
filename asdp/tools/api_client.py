"""The client for the platform's JSON API, shared by the commands and the simulator.

`requests` is imported on first use, so that commands which make no call start quickly.
"""

import base64
import ssl
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlsplit

from asdp.core.errors import Busy, Forbidden, Invalid, Problem, Refused
from asdp.core.web.network import allow_plain_cas, is_loopback, parse_http_url

if TYPE_CHECKING:
    from requests import PreparedRequest, Response, Session

_CONNECT_TIMEOUT_S = 10
_ERRORS_BY_STATUS: dict[int, type[Problem]] = {403: Forbidden, 429: Busy, 503: Busy}


class NotAsdp(Problem):
    """Something else answered, such as a proxy whose platform is down."""


def validate_url(url: str, option: str) -> str:
    """Return a base URL without its final slash. It will be printed, so it may hold no login or query."""
    if not parse_http_url(url) or not set(url).isdisjoint("@?#"):
        raise Invalid(f"{option} must be an http:// or https:// address, with no login and no query")
    return url.rstrip("/")


def validate_token(token: str) -> str:
    token = token.strip()
    if not (token.isascii() and token.isprintable()):
        raise Invalid("ASDP_TOKEN holds characters that no token has")
    return token


class ApiClient:
    """Calls /api/v1 with a token. Anything but the platform's own success raises a `Problem`."""

    _CA_ADVICE = "if a private CA signed it, name that CA's file in REQUESTS_CA_BUNDLE"
    _PREFIX = "api/v1"

    def __init__(self, url: str, token: str | None) -> None:
        if not token:
            raise Invalid("set ASDP_TOKEN to a token from `asdp token create`, or to the one that `asdp demo` prints")
        self.url = validate_url(url, "--url or ASDP_URL")
        self._token = validate_token(token)

    def get(self, *path: object, **query: object) -> Any:
        return self.call("GET", *path, query=query)

    def post(self, *path: object, **body: object) -> Any:
        return self.call("POST", *path, body=body)

    def call(self, method: str, *path: object, **options: Any) -> Any:
        """Return the reply's JSON, or None if it has no body. The options are those of `stream`."""
        with self.stream(method, *path, **options) as response:
            return response.json() if response.content else None

    @contextmanager
    def stream(
        self,
        method: str,
        *path: object,
        query: dict[str, Any] | None = None,
        body: Any = None,
        csv: bytes | None = None,
        idempotency_key: str | None = None,
        timeout_s: float | None = 60,
        download: bool = False,
    ) -> Iterator["Response"]:
        """Yield a successful reply with its body unread. With `download`, the reply must be a file, and not JSON."""
        import requests
        from urllib3.exceptions import ConnectTimeoutError

        url = "/".join((self.url, self._PREFIX, *(quote(str(part), safe="", errors="replace") for part in path)))
        try:
            with (
                self._open_session() as session,
                session.request(
                    method,
                    url,
                    params=query,
                    json=body,
                    data=csv,
                    headers={"Idempotency-Key": quote(idempotency_key)} if idempotency_key else {},
                    auth=self._add_token,  # As a plain header, the token would be replaced by a login from ~/.netrc.
                    proxies=self._proxies(),
                    allow_redirects=False,
                    timeout=(min(_CONNECT_TIMEOUT_S, timeout_s or _CONNECT_TIMEOUT_S), timeout_s),
                    stream=True,
                ) as response,
            ):
                self._check_reply(response, download=download)
                yield response
        except requests.JSONDecodeError:
            raise self.not_asdp_error() from None
        except requests.RequestException as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise Problem(f"the certificate of {self.url} is not trusted: {self._CA_ADVICE}") from None
            never_connected = error.args and isinstance(getattr(error.args[0], "reason", None), ConnectTimeoutError)
            raise self.no_reply_error(may_have_acted=method != "GET" and not never_connected) from None

    def not_asdp_error(self) -> Problem:
        return NotAsdp(f"{self.url} answered, but not as asdp does: check ASDP_URL")

    def no_reply_error(self, *, may_have_acted: bool) -> Problem:
        message = f"no whole answer came from {self.url}. Is the platform running there?"
        if may_have_acted:
            return Problem(f"{message} If it is, look before you try again: the command may have been taken.")
        return Busy(message)

    def _open_session(self) -> AbstractContextManager["Session"]:
        return new_session()

    def _add_token(self, request: "PreparedRequest") -> "PreparedRequest":
        request.headers["Authorization"] = f"Bearer {self._token}"
        return request

    def _proxies(self) -> dict[str, str]:
        """Leave the environment's proxy in force only for HTTPS beyond loopback, where it cannot read the token."""
        parts = urlsplit(self.url)
        tunnelled = parts.scheme == "https" and not is_loopback(parts.hostname or "")
        return {} if tunnelled else dict.fromkeys(("http", "https", "all"), "")

    def _check_reply(self, response: "Response", *, download: bool) -> None:
        """Raise unless the reply is the platform's own success. A proxy's sign-in page also comes with a 200."""
        status = response.status_code
        media_type = response.headers.get("Content-Type", "").partition(";")[0]
        if media_type == "application/problem+json":
            raise self._to_problem(response.json(), status)
        if response.is_redirect:
            location = quote(response.headers["Location"].partition("?")[0][:200], safe=":/%[]")
            raise Problem(f"{self.url} redirects to {location}, and no redirect is followed: check ASDP_URL")
        expected_body = "Content-Disposition" in response.headers if download else media_type == "application/json"
        deleted = response.request.method == "DELETE" and status == 204
        if not (200 <= status < 300 and (expected_body or deleted)):
            raise self.not_asdp_error()

    def _to_problem(self, details: Any, status: int) -> Problem:
        if not isinstance(details, dict) or "detail" not in details:
            return self.not_asdp_error()
        if "reasons" in details:
            return Refused(details["detail"], reasons=details["reasons"])
        return _ERRORS_BY_STATUS.get(status, Problem)(details["detail"])


class AgentApiClient(ApiClient):
    """Calls /bm/v1 with a trading agent's name and password."""

    _PREFIX = "bm/v1"

    def __init__(self, url: str, agent: str, password: str) -> None:
        super().__init__(url, base64.b64encode(f"{agent}:{password}".encode(errors="replace")).decode())

    def _add_token(self, request: "PreparedRequest") -> "PreparedRequest":
        request.headers["Authorization"] = f"Basic {self._token}"
        return request


def new_session(tls: ssl.SSLContext | None = None) -> "Session":
    """Return a session that trusts only what `tls` trusts, or by default the CAs that `requests` does.

    The default context accepts a plain private CA on every Python release.
    """
    import requests
    from urllib3.util import create_urllib3_context

    class Adapter(requests.adapters.HTTPAdapter):
        def build_connection_pool_key_attributes(self, *arguments: Any, **options: Any) -> Any:
            host, pool = super().build_connection_pool_key_attributes(*arguments, **options)
            return host, {**pool, "ssl_context": tls or allow_plain_cas(create_urllib3_context())}

        def cert_verify(self, *arguments: Any, **options: Any) -> None:
            if tls is None:  # This adds the CAs of `requests` to the context, which verifies the server in any case.
                super().cert_verify(*arguments, **options)

    session = requests.Session()
    session.mount("https://", Adapter())
    return session
