"""Messages with an element on each line, and the checking commands run in this process."""

from typer.testing import CliRunner

from asdp.cli.check import app
from tests.support.xml import at, tags, wrap, z

NOON = at("12:00", -1)


def message(service, inner, *, stamp=NOON, contract_id="U-1"):
    head = tags(ServiceType="STOR_OPT", ContractID=contract_id)
    text = wrap(service, head + inner + tags(DateTimeStamp=stamp))
    return text.replace("><", ">\n<").replace("<ContractID>\n<", "<ContractID><")


def run(*arguments, given=None):
    env = {"ASDP_WSDL_DIR": None}
    return CliRunner().invoke(app, list(map(str, arguments)), input=given, env=env, catch_exceptions=False)


def check(content, *options, now=NOON):
    return run("check", "-", "--at", z(now), *options, given=content)


def errors(result):
    """The line and code of each."""
    found = [line.split(": ")[:3] for line in result.stdout.splitlines() if line.startswith("<stdin>:")]
    listed = [(int(each[0].partition(":")[2]), each[2]) for each in found if each[1] == "error"]
    assert result.exit_code == bool(listed), result.output
    return listed


def blamed(text, *options, now=NOON):
    """The code of each error, and what the line that it names holds."""
    lines = text.split("\n")
    return [(code, lines[line - 1].strip()) for line, code in errors(check(text, *options, now=now))]
