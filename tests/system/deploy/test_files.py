"""deploy/, as far as it can be checked with no Docker engine and no running systemd."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import requests
import yaml
from prometheus_client.parser import text_string_to_metric_families

from asdp.core.settings import Settings
from asdp.tools.cluster import keys, servers
from asdp.tools.cluster.servers import Node, RedisServer
from tests.support.platform import lacking
from tests.support.provider import soon

pytestmark = pytest.mark.cluster

DEPLOY = Path(__file__).parents[3] / "deploy"
COMPOSE = (DEPLOY / "compose.yaml").read_text()
SERVICES = yaml.safe_load(COMPOSE)["services"]
RULES = yaml.safe_load((DEPLOY / "prometheus" / "alerts.yml").read_text())["groups"][0]["rules"]


def installed(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or lacking(name)


def passes(name, *arguments, **options):
    done = subprocess.run([installed(name), *arguments], capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def test_prometheus_takes_the_example_and_every_alert_fires_in_its_tests():
    passes("promtool", "check", "config", "prometheus.yml", cwd=DEPLOY / "prometheus")
    passes("promtool", "test", "rules", "alerts_test.yml", cwd=DEPLOY / "prometheus")
    tested = re.findall(r'alertname="(\w+)"', (DEPLOY / "prometheus" / "alerts_test.yml").read_text())
    assert set(tested) == {rule["alert"] for rule in RULES}


def test_a_node_serves_every_series_that_the_alerts_use(tmp_path):
    installed("redis-server")
    used = {each for rule in RULES for each in re.findall(r"((?:asdp|process)_\w+)(\{.*?\})?", rule["expr"])}
    assert len(used) >= len(RULES) - 2  # Those two use Prometheus's own `up`.
    with (
        RedisServer(tmp_path) as redis,
        Node(tmp_path, {"ASDP_REDIS_URL": redis.url}) as node,
        requests.Session() as session,
    ):
        session.trust_env = False
        session.post(f"{node.url}/soap/v2/Availability", data="to be refused")
        page = session.get(f"{node.url}/metrics").text
    samples = [sample for family in text_string_to_metric_families(page) for sample in family.samples]
    for name, selector in used:
        labels = set(re.findall(r'(\w+)="(.*?)"', selector)) - {("job", "asdp")}
        assert any(each.name == name and labels <= set(each.labels.items()) for each in samples), name + selector


def test_haproxy_takes_its_configuration_as_compose_gives_it(tmp_path):
    (volume,) = SERVICES["proxy"]["volumes"]
    assert (mounted := DEPLOY / volume.split(":")[0]).samefile(servers.PROXY_CONFIGURATION)
    given = {name: re.sub(r"\$\{\w+:-(.*)\}", r"\1", value) for name, value in SERVICES["proxy"]["environment"].items()}
    local = {
        "ASDP_PROXY_CERTIFICATE": str(keys.loopback_certificates(tmp_path)[1]),
        "ASDP_PROXY_RESOLVER": "127.0.0.1:53",
    }
    assert local.keys() <= given.keys()
    assert "WARNING" not in passes("haproxy", "-c", "-f", mounted, env=given | local).stderr


def test_composes_redis_has_its_password_and_its_health_check_can_tell(tmp_path):
    installed("redis-server")
    port, service = RedisServer(tmp_path).port, SERVICES["redis"]
    *shell, script = service["command"]
    script = script.replace("$$", "$").replace("<<END", f"--bind 127.0.0.1 --port {port} <<END")
    check = service["healthcheck"]["test"][1].replace("redis-cli", f"redis-cli -p {port}")

    def healthy(password):
        env = {"PATH": os.environ["PATH"]} | ({"REDISCLI_AUTH": password} if password else {})
        return subprocess.run(["sh", "-c", check], env=env, capture_output=True, check=False).returncode == 0

    with subprocess.Popen([*shell, script], env=os.environ | {"REDISCLI_AUTH": "s3cret"}, cwd=tmp_path) as server:
        try:
            soon(lambda: healthy("s3cret"))
            assert not healthy(None)
        finally:
            server.terminate()


def test_compose_has_no_default_secret_and_publishes_only_the_proxy():
    example = dict(re.findall(r"^(\w+)=(.*)", (DEPLOY / ".env.example").read_text(), re.MULTILINE))
    assert example == dict.fromkeys(re.findall(r"\$\{(\w+):\?", COMPOSE), "")
    assert set(re.findall(r"\$\{\w+(?:PASSWORD|KEY)(..)", COMPOSE)) == {":?"}
    assert [name for name, service in SERVICES.items() if "ports" in service] == ["proxy"]


@pytest.mark.parametrize("name", ["compose.yaml", ".env.example", "Dockerfile", "systemd/asdp.env.example"])
def test_every_variable_is_one_that_a_node_or_the_proxy_reads(name):
    read = {f"ASDP_{field.upper()}" for field in Settings.model_fields}
    read.update(re.findall(r"\$(ASDP_\w+)", servers.PROXY_CONFIGURATION.read_text()))
    assert set() < set(re.findall(r"ASDP_\w+", (DEPLOY / name).read_text())) <= read


def test_systemd_takes_the_unit_and_finds_it_confined(tmp_path):
    unit = tmp_path / "asdp.service"
    unit.write_text((DEPLOY / "systemd" / unit.name).read_text().replace("/opt/asdp/bin/asdp", sys.executable))
    assert unit.name not in passes("systemd-analyze", "verify", unit).stderr
    passes("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


@pytest.mark.parametrize("name", ["Dockerfile", "systemd/asdp.service"])
def test_a_nodes_home_is_its_own_folder_because_libpq_drops_tls_if_it_may_not_look_there(name):
    given = dict(re.findall(r"\b(HOME|ASDP_DATA_DIR)=(\S+)", (DEPLOY / name).read_text()))
    assert given["HOME"] == given["ASDP_DATA_DIR"]
