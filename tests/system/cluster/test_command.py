"""`asdp cluster`, used as its welcome says."""

import os
import re
import signal
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

from tests.support.commands import ASDP, asdp, environment
from tests.support.platform import PASSWORD
from tests.support.provider import soon
from tests.support.visitor import Visitor

FLEET = """
[[provider]]
name = "acme"
password = "one"
callback_password = "another"

[[unit]]
id = "GEN-1"
mw = 10
price = 85
"""


@contextmanager
def started(log, *arguments, env):
    with log.open("w") as file:
        process = subprocess.Popen([*ASDP, *map(str, arguments)], env=env, stdout=file, stderr=file)

    def says(pattern):
        soon(lambda: re.search(pattern, log.read_text()) or process.poll() is not None, 120)
        assert re.search(pattern, log.read_text()), log.read_text()
        return log.read_text()

    try:
        yield process, says
    finally:
        process.terminate()
        process.wait()


def sourced(welcome):
    line = re.search(r"^  (\. .*)", welcome, re.MULTILINE)[1]
    listed = subprocess.check_output(["sh", "-c", f"{line}; env -0"], env=environment(no_proxy="127.0.0.1"), text=True)
    return dict(each.split("=", 1) for each in listed.split("\0") if each)


def output(*arguments, **options):
    done = asdp(*arguments, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def pids(text):
    return [int(each) for each in re.findall(r"process (\d+)", text)]


def test_commands_a_fleet_and_the_console_work_through_tls_and_a_kept_cluster_reopens(tmp_path):
    folder, log = tmp_path / "my cluster", tmp_path / "cluster.log"
    command = ["cluster", "--sandbox", "--dir", folder, "--port"]
    (tmp_path / "fleet.toml").write_text(FLEET)
    with started(log, *command, 0, env=environment()) as (cluster, says):
        env = sourced(welcome := says("Ctrl-C"))
        assert len(pids(welcome)) == 5
        env["ASDP_TOKEN"] = output("token", "create", "me", "--role", "admin", env=env)
        output("user", "create", "me", "--role", "admin", "--password-stdin", env=env, input=PASSWORD)
        simulate = ["simulate", tmp_path / "fleet.toml", "--register", "--port", 0]
        assert "SSL_CERT_FILE" in asdp(*simulate, env=env | {"SSL_CERT_FILE": os.devnull}).stderr
        with started(tmp_path / "fleet.log", *simulate, env=env) as (_, fleet_says):
            fleet_says("windows? accepted")

        visitor = Visitor(SimpleNamespace(url=env["ASDP_URL"]))
        visitor.session.verify = env["SSL_CERT_FILE"]
        assert "Secure" in visitor.sign_in("me", PASSWORD).headers["Set-Cookie"]
        with closing(visitor.feed()) as feed:
            assert any("GEN-1" in str(event) for event in feed)

        secrets = [(folder / name).read_text() for name in ("secret.key", "postgresql.password", "redis.password")]
        seen = [path.read_text() for path in (log, *folder.glob("*.log"))]
        seen += [Path(f"/proc/{pid}/cmdline").read_text() for pid in pids(welcome)]
        assert not [text for text in seen for secret in secrets if secret in text]
        assert "is running in" in asdp(*command, 0).stderr

        os.kill(pids(welcome)[2], signal.SIGKILL)
        assert "GEN-1" in output("units", env=env)
        says("node 1 is starting again")
        cluster.send_signal(signal.SIGINT)
        assert cluster.wait(60) == 0
    assert not [pid for pid in pids(log.read_text()) if Path(f"/proc/{pid}").exists()]

    ca = Path(env["SSL_CERT_FILE"]).read_text()
    with started(log, *command, 0, "--nodes", 1, env=environment()) as (cluster, says):
        assert "GEN-1" in output("units", env=env | sourced(says("Ctrl-C")))
        assert Path(env["SSL_CERT_FILE"]).read_text() == ca
    assert cluster.returncode == 0


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "ca.pem").write_text("mine")
    done = asdp("cluster", "--dir", tmp_path)
    assert (done.returncode, "holds other files" in done.stderr) == (1, True)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]
