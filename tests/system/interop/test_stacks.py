"""SOAP stacks that others wrote, given nothing but the WSDLs that the platform serves."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.commands import environment
from tests.support.platform import lacking, ok
from tests.support.provider import SERVICES, soon
from tests.support.xml import CALLBACK_LOGIN, LOGIN, MORNING, at, whole_day, window, z

pytestmark = pytest.mark.stacks

HERE = Path(__file__).parent
JAXWS = Path("/usr/share/java/jaxws-rt.jar")
UNREACHABLE = re.compile(r"code (EAI_AGAIN|ENOTFOUND|ECONN\w+|E\w+UNREACH|ETIMEDOUT|FETCH_ERROR|E50\d)")


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def succeeded(result):
    assert result.returncode == 0, result.stdout + result.stderr


def need(*programs):
    for program in programs:
        if shutil.which(program) is None:
            lacking(program)


def need_php():
    need("php")
    if run("php", "--ri", "soap").returncode:
        lacking("php-soap")


def reaching(platform, **more):
    return environment(ASDP_URL=platform.url, no_proxy="127.0.0.1", **more)


# Each of these builds its client, and gives the command that runs it.


@pytest.fixture
def java_client(platform, tmp_path):
    need("java", "javac", "wsimport")
    if not JAXWS.exists():
        lacking("Debian's jaxws")
    # These runs are too short to repay the optimising compiler.
    quick, classpath = "-XX:TieredStopAtLevel=1", f"{JAXWS}{os.pathsep}{tmp_path}"
    for service in ("Availability", "RealtimeMetering", "DispatchConfirmation"):
        wsdl = f"{platform.url}/soap/v2/{service}?wsdl"
        succeeded(run("wsimport", "-Xnocompile", "-d", tmp_path, wsdl, env=environment(WSIMPORT_OPTS=quick)))
    sources = [*(HERE / "java").glob("*.java"), *tmp_path.rglob("*.java")]
    succeeded(run("javac", f"-J{quick}", "-cp", classpath, "-d", tmp_path, *sources))
    return ["java", quick, "-cp", classpath, "Client"]


@pytest.fixture
def php_client():
    need_php()
    return ["php", HERE / "php" / "client.php"]


@pytest.fixture
def node_client(tmp_path):
    need("node", "npm")
    folder = shutil.copytree(HERE / "node", tmp_path / "node", ignore=shutil.ignore_patterns("node_modules"))
    patience = ["--fetch-timeout=30000", "--fetch-retry-mintimeout=500", "--fetch-retry-maxtimeout=2000"]
    installed = run("npm", "ci", "--ignore-scripts", "--no-audit", "--prefer-offline", *patience, cwd=folder)
    if installed.returncode and UNREACHABLE.search(installed.stderr):
        lacking("node-soap, whose registry cannot be reached,")
    succeeded(installed)
    return ["node", folder / "client.js"]


@pytest.fixture
def zeep_client():
    return [sys.executable, HERE / "zeep" / "client.py"]


FAULT_TYPES = {"java": "SOAPFaultException", "php": "SoapFault", "node": "Envelope.Body.Fault", "zeep": "Fault"}


@pytest.mark.parametrize("stack", FAULT_TYPES)
def test_a_generated_client_declares_meters_confirms_and_is_refused(request, platform, unit, stack):
    program = request.getfixturevalue(f"{stack}_client")
    env = reaching(platform, SOAP_USERNAME=LOGIN[0], SOAP_PASSWORD=LOGIN[1])

    def client(command, *arguments, status=0):
        result = run(*program, command, unit.id, z(platform.now), *arguments, env=env)
        assert result.returncode == status, result.stdout + result.stderr
        return result.stdout.strip()

    def stored(extract, *columns):
        return [tuple(row[column] for column in columns) for row in platform.extract(extract)]

    start, end = map(z, MORNING)
    assert client("declare", start, end, "12", "150.25") == "U-1 SUCCESS"
    assert stored("declarations", "window_start", "window_end", "mw", "price") == [(start, end, 12, 150.25)]

    platform.go_to(at("07:00:20"))
    assert client("meter", z(at("07:00:15")), "0.125") == "U-1 SUCCESS"
    refusal = client("meter", z(at("07:00:16")), "3", status=2)
    assert refusal == f"{FAULT_TYPES[stack]}: DateTimeOfMeterReading is not in 15 seconds"
    assert stored("rtm", "time", "mw") == [(z(at("07:00:15")), 0.125)]
    if stack == "java":  # It requires WS-Addressing's headers in the reply, and sends MTOM.
        assert client("meter-with-features", z(at("07:00:15")), "0.125") == "U-1 SUCCESS"
        assert client("meter-with-features", z(at("07:00:16")), "3", status=2) == refusal

    dui = unit.next("Instruction", lambda: ok(unit.command("dispatch")))["DUI"]
    assert unit.state == "starting"
    assert client("confirm", dui, "START") == "U-1 SUCCESS"
    assert unit.state == "running"


@pytest.fixture
def php_server(platform, unit, tmp_path):
    """Takes the unit's callbacks. Gives a function that lists the fields of each message of a service."""
    need_php()
    log, received = tmp_path / "php.log", tmp_path / "received.jsonl"
    received.touch()
    username, password = CALLBACK_LOGIN
    env = reaching(platform, CALLBACK_USERNAME=username, CALLBACK_PASSWORD=password, RECEIVED_FILE=str(received))

    def got(service):
        platform.wait()
        return [fields for name, fields in map(json.loads, received.read_text().splitlines()) if name == service]

    with log.open("w") as file:
        command = ["php", "-S", "127.0.0.1:0", HERE / "php" / "server.php"]
        process = subprocess.Popen(command, env=env, stdout=file, stderr=file)
    try:
        soon(lambda: "started" in log.read_text() or process.poll() is not None)
        assert process.poll() is None, log.read_text()
        url = re.search(r"http://[\d.:]+", log.read_text())[0]
        ok(unit.edit(urls={key: f"{url}/{service}" for key, service in SERVICES.items()}))
        yield got
    finally:
        process.kill()
        process.wait()


def test_a_php_server_receives_all_four_callbacks(platform, unit, php_server):
    def message(**fields):
        return {"ServiceType": "STOR_OPT", "ContractID": "U-1", "DateTimeStamp": z(platform.now)} | fields

    ok(unit.send("Availability", window(MORNING, 12, 150)))
    # A list of one shows that PHP read the message by the schema.
    windows = [{"StartDateTime": z(MORNING[0]), "EndDateTime": z(MORNING[1]), "Validation": "VALID"}]
    assert php_server("AvailabilityConfirmation") == [message(AvailabilityWindow=windows, Confirmation="ACCEPTED")]

    platform.go_to(at("07:00"))
    start, end = z(at("05:00")), z(at("05:02"))
    silence = message(StartDateTime=start, EndDateTime=end, ErrorCode="RTM_Error1", DateTimeStamp=end)
    assert php_server("RealtimeMeteringNack") == [silence]

    ok(unit.meter())
    ok(unit.command("dispatch"))
    dui = unit.view["dui"]
    # PHP keeps an xs:decimal as a string, so as to lose no digits.
    assert php_server("Instruction") == [message(DUI=dui, VolumeRequested="12", Instruction="START")]

    platform.go_to(at("09:00", 1))
    ok(unit.send("SettlementMetering", "".join(whole_day())))
    verdict = message(StartDateTime=z(at("05:00")), EndDateTime=z(at("04:59", 1)), Confirmation="ACCEPTED")
    assert php_server("SettlementMeteringConfirmation") == [verdict]

    sent = {(each["service"], each["verdict"]) for each in platform.log() if each["direction"] == "out"}
    assert sent == {(service, "delivered") for service in SERVICES.values()}


def test_the_php_server_refuses_another_callback_login(platform, unit, php_server):
    body = {"password": LOGIN[1], "callback_username": CALLBACK_LOGIN[0], "callback_password": "not the one"}
    ok(platform.api("PUT", f"/providers/{LOGIN[0]}", body))
    ok(unit.send("Availability", window(MORNING, 12, 150)))
    assert php_server("AvailabilityConfirmation") == []
    (entry,) = platform.log(service="AvailabilityConfirmation")
    assert entry["verdict"] == "undelivered"
    assert "Invalid username or password" in entry["why"]
