"""The command line's client for the API. Commands go through it, so that roles and the audit trail apply."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlsplit

from asdp.core.errors import Busy, Invalid, Problem, Refused
from asdp.core.web.network import is_loopback, parse_http_url

if TYPE_CHECKING:
    import requests

_CONNECT_S = 10
_REPLY_S = 60


def checked_address(url: str, option: str) -> str:
    """Return the URL without a final slash. It will be printed, so it may hold no login or key."""
    if not parse_http_url(url) or not set(url).isdisjoint("@?#"):
        raise Invalid(f"{option} must be an http:// or https:// address, with no login and no query")
    return url.rstrip("/")


def checked_token(token: str) -> str:
    if not (token.strip().isascii() and token.strip().isprintable()):
        raise Invalid("ASDP_TOKEN holds characters that no token has")
    return token.strip()


class Remote:
    def __init__(self, url: str, token: str | None) -> None:
        if not token:
            raise Invalid("set ASDP_TOKEN to a token from `asdp token create`, or to the one that `asdp demo` prints")
        self._url, self._token = checked_address(url, "--url or ASDP_URL"), checked_token(token)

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
        download: bool = False,
    ) -> Iterator["requests.Response"]:
        import requests
        from urllib3.exceptions import ConnectTimeoutError

        address = "/".join((self._url, "api/v1", *(quote(str(part), safe="", errors="replace") for part in path)))
        try:
            with (
                _session() as session,
                session.request(
                    method,
                    address,
                    params=query,
                    json=body,
                    data=csv,
                    headers={"Idempotency-Key": quote(key)} if key else {},
                    auth=self._authorise,  # As a mere header, the token would be replaced by a login from ~/.netrc.
                    proxies=self._proxies(),
                    allow_redirects=False,
                    timeout=(_CONNECT_S, None if patient else _REPLY_S),
                    stream=True,
                ) as response,
            ):
                self._check(response, download=download)
                yield response
        except requests.JSONDecodeError:
            raise self._not_asdp() from None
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

    def _authorise(self, request: "requests.PreparedRequest") -> "requests.PreparedRequest":
        request.headers["Authorization"] = f"Bearer {self._token}"
        return request

    def _proxies(self) -> dict[str, str]:
        """Leave the environment's proxy in force only for HTTPS beyond loopback, where it cannot read the token."""
        parts = urlsplit(self._url)
        tunnelled = parts.scheme == "https" and not is_loopback(parts.hostname or "")
        return {} if tunnelled else dict.fromkeys(("http", "https", "all"), "")

    def _check(self, response: "requests.Response", *, download: bool) -> None:
        """Raise unless the reply is the platform's own success. A proxy's sign-in page also comes with a 200."""
        status, media_type = response.status_code, response.headers.get("Content-Type", "").partition(";")[0]
        if media_type == "application/problem+json":
            raise _problem(response.json())
        if response.is_redirect:
            elsewhere = quote(response.headers["Location"].partition("?")[0][:200], safe=":/%[]")
            raise Problem(f"{self._url} redirects to {elsewhere}, and no redirect is followed: check ASDP_URL")
        expected = "Content-Disposition" in response.headers if download else media_type == "application/json"
        if not (200 <= status < 300 and (expected or (response.request.method == "DELETE" and status == 204))):
            raise self._not_asdp()

    def _not_asdp(self) -> Problem:
        return Problem(f"{self._url} answered, but not as asdp does: check ASDP_URL")


def _session() -> "requests.Session":
    """Return a session that accepts a plain private CA on every Python release."""
    import requests
    from urllib3.util import create_urllib3_context

    from asdp.core.web.network import allow_plain_cas

    class Adapter(requests.adapters.HTTPAdapter):
        def build_connection_pool_key_attributes(self, *arguments: Any, **options: Any) -> Any:
            host, pool = super().build_connection_pool_key_attributes(*arguments, **options)
            return host, {**pool, "ssl_context": allow_plain_cas(create_urllib3_context())}

    session = requests.Session()
    session.mount("https://", Adapter())
    return session


def _problem(details: dict[str, Any]) -> Problem:
    if "reasons" in details:
        return Refused(details["detail"], reasons=details["reasons"])
    return (Busy if details["status"] in (429, 503) else Problem)(details["detail"])
