"""Which platform or store a command uses, and who else gets to see its token."""

import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from typer.testing import CliRunner

from asdp.cli.main import app
from asdp.core.errors import Problem
from tests.support.commands import environment
from tests.support.xml import DAY

pytestmark = pytest.mark.one_store

EXTRACT = ("extract", "payments", "--from", DAY, "--to", DAY)
SEASON = f"Date,Season,WD_NWD,Window 1 Start Time,Window 1 End Time\n{DAY},short,WD,08:00,09:00\n"


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Run a command in this process, with no settings but those given, and a home folder of its own."""
    for name in [each for each in os.environ if each.startswith(("ASDP_", "XDG_")) or each.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.delenv("NETRC", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    return lambda *arguments, **env: CliRunner().invoke(app, list(map(str, arguments)), env=env)


@pytest.fixture
def other():
    """A server that is not the platform. It records each request, and gives `reply`: a status and headers."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.seen.append((self.command, self.path, self.headers["Authorization"]))
            self.send_response(server.reply[0])
            for header in (server.reply[1] | {"Content-Length": "0"}).items():
                self.send_header(*header)
            self.end_headers()

        do_POST = do_PUT = do_CONNECT = do_GET  # noqa: N815

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.seen, server.reply, server.url = [], (502, {}), f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def season(tmp_path):
    (file := tmp_path / "season.csv").write_text(SEASON)
    return file


def cause(result):
    assert isinstance(result.exception, Problem), result.output
    return str(result.exception)


def store_of(settings):
    return {name: value for name, value in environment(settings).items() if name.startswith("ASDP_")}


def test_a_url_with_no_token_never_falls_back_to_the_store(platform, settings, run, season, tmp_path):
    out, store = tmp_path / "payments.csv", store_of(settings)
    for command in ((*EXTRACT, "--out", out), ("import", "seasons", season)):
        assert "set ASDP_TOKEN" in cause(run(*command, "--url", platform.url, **store))
        assert "set ASDP_TOKEN" in cause(run(*command, "--url", "http://127.0.0.1:8000", **store))
        assert "set ASDP_TOKEN" in cause(run(*command, ASDP_URL=platform.url, ASDP_TOKEN="", **store))
        assert "set ASDP_TOKEN" in cause(run(*command, "--token", "", **store))
        assert "must be an http" in cause(run(*command, "--url", "", "--token", platform.token, **store))
    assert (out.exists(), platform.get("/seasons")) == (False, [])


def test_with_a_url_and_a_token_the_local_store_is_not_touched(platform, run, season, tmp_path):
    env = {"ASDP_URL": platform.url, "ASDP_TOKEN": platform.token, "ASDP_DATA_DIR": str(tmp_path / "local")}
    assert run("import", "seasons", season, **env).exit_code == 0
    assert ([each["name"] for each in platform.get("/seasons")], (tmp_path / "local").exists()) == (["short"], False)


@pytest.mark.parametrize("command", ["token create me --role admin", "token list", "user remove me", "backup file"])
def test_a_command_that_needs_the_store_does_not_guess_which_when_a_url_is_set(run, tmp_path, command):
    assert "cannot use ASDP_URL" in cause(run(*command.split(), ASDP_URL="http://127.0.0.1:9"))
    assert list(tmp_path.iterdir()) == []


def test_a_command_says_which_store_it_used_beside_a_url_and_when_it_made_a_new_one(run, tmp_path):
    command, env = ("token", "create", "me", "--role", "admin"), {"ASDP_DATA_DIR": str(folder := tmp_path / "stroe")}
    first, second = run(*command, **env), run(*command, **env)
    assert (f"created a new store in {folder}" in first.stderr, len(first.stdout.split()), second.stderr) == (
        True,
        1,
        "",
    )
    assert f"using the store in {folder}" in run(*command, ASDP_URL="http://127.0.0.1:9", **env).stderr


def test_a_store_that_was_never_served_gives_no_extract(run, tmp_path):
    env = {"ASDP_DATA_DIR": str(tmp_path / "stroe")}
    run("token", "create", "me", "--role", "admin", **env)
    result = run(*EXTRACT, "--final", **env)
    assert ("has never been served" in cause(result), result.stdout) == (True, "")


def test_netrc_does_not_replace_the_token(platform, run, tmp_path):
    (tmp_path / ".netrc").write_text("machine 127.0.0.1 login someone password else\n")
    assert run("units", ASDP_URL=platform.url, ASDP_TOKEN=platform.token).stdout == "There are no contracts.\n"


@pytest.mark.parametrize("variable", ["http_proxy", "HTTP_PROXY", "all_proxy"])
def test_a_proxy_is_never_given_a_request_in_clear(platform, run, other, variable, monkeypatch):
    env = {"ASDP_URL": platform.url, "ASDP_TOKEN": platform.token, variable: other.url}
    assert run("units", **env).exit_code == 0
    monkeypatch.setattr("asdp.tools.api_client.is_loopback", lambda host: False)
    assert (run("units", **env).exit_code, other.seen) == (0, [])


def test_https_beyond_loopback_goes_through_the_proxy_with_the_token_hidden(run, other, provider, monkeypatch):
    url = provider.dead_url.replace("http:", "https:")
    env = {"ASDP_URL": url, "ASDP_TOKEN": "s3cret", "https_proxy": other.url}
    assert ("no whole answer" in cause(run("units", **env)), other.seen) == (True, [])
    monkeypatch.setattr("asdp.tools.api_client.is_loopback", lambda host: False)
    run("units", **env)
    assert other.seen == [("CONNECT", url.removeprefix("https://"), None)]


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_is_reported_and_not_followed(run, other, status):
    other.reply = status, {"Location": f"{other.url}/moved?key=hidden"}
    said = cause(run("cease", "U-1", ASDP_URL=other.url, ASDP_TOKEN="s3cret"))
    assert f"redirects to {other.url}/moved, and" in said
    assert other.seen == [("POST", "/api/v1/units/U-1/cease", "Bearer s3cret")]


def test_another_servers_200_is_no_success(run, other, tmp_path):
    other.reply, env = (200, {"Content-Type": "text/html"}), {"ASDP_URL": other.url, "ASDP_TOKEN": "s3cret"}
    (body := tmp_path / "body.json").write_text("{}")
    assert "not as asdp does" in cause(run(*EXTRACT, "--out", out := tmp_path / "payments.csv", **env))
    assert "not as asdp does" in cause(run("put", "contract", "U-1", body, **env))
    assert not out.exists()


def test_a_login_in_the_url_is_refused_and_not_printed(run, other):
    said = cause(run("units", ASDP_URL=other.url.replace("//", "//me:s3cret@"), ASDP_TOKEN="x"))
    assert ("with no login" in said, "s3cret" in said, other.seen) == (True, False, [])
