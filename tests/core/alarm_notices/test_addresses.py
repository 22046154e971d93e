"""ASDP_ALARM_URLS, the wording of a notice, and what each kind of receiver is sent."""

import re
import socket
import subprocess
import sys
import traceback

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asdp.app import MARKETS
from asdp.core.alarm_notices.addresses import parse_addresses
from asdp.core.alarm_notices.wording import Wording
from asdp.core.errors import Invalid
from asdp.core.monitoring.alarm_changes import AlarmChange, Change
from asdp.core.settings import Settings
from asdp.tools.cluster import keys
from tests.support.receivers import SECRET, MailServer, Webhook
from tests.support.xml import at

WORDING = Wording(kind_of=MARKETS.alarm_kind, console_url="https://asdp.example/console", sandbox=False)
MARKUP = "<!channel> <at>desk</at> <b>x</b> [pay](https://pay.example) *now*\r\nBcc: other@example.com"


def parsed(text):
    return parse_addresses(Settings(alarm_urls=text))


def change(subject="U-1", what="opened", severity="critical", message="It is still running.", kind="cease_refused"):
    alarm = {"alarm_id": 7, "kind": kind, "subject": subject, "about": "", "party": "acme", "message": message}
    return AlarmChange(change=what, severity=severity, at=at("07:00"), recorded_at=at("07:00"), **alarm)


def send_markup(url):
    (address,) = parsed(url)
    (notice,) = WORDING.write([change("<at>U</at>", message=MARKUP)], room=address.room)
    assert address.send(**notice._asdict()) is None
    return address


def test_addresses_are_separated_by_spaces_or_commas_and_each_has_a_severity():
    mail = "mailto://127.0.0.1?from=a@example.com&to=b@example.com,c@example.com"
    found = parsed(f" json://127.0.0.1/a,warning={mail}, \n critical=json://127.0.0.1/b?x=y,")
    assert [(each.position, each.least_severity, each.url) for each in found] == [
        (1, "critical", "json://127.0.0.1/a"),
        (2, "warning", mail),
        (3, "critical", "json://127.0.0.1/b?x=y"),
    ]
    assert "127.0.0.1" not in repr(found) + repr(Settings(alarm_urls=mail))


@pytest.mark.parametrize(
    ("entry", "why"),
    [
        (SECRET, "is not a URL that Apprise can use"),
        (f"slack://{SECRET}", "is not a URL that Apprise can use"),
        (f"https://127.0.0.1/{SECRET}", "A webhook begins with json://"),
        (f"{SECRET}=json://127.0.0.1", "only warning= or critical="),
        (f"warning=json://127.0.0.1/{SECRET}", "the same as address 1"),
    ],
)
def test_a_bad_address_is_refused_by_its_position_alone(entry, why, caplog):
    with pytest.raises(Invalid, match=f"ASDP_ALARM_URLS: address 2 .*{why}") as raised:
        parsed(f"json://127.0.0.1/{SECRET} {entry}")
    assert SECRET not in "".join(traceback.format_exception(raised.value))
    assert raised.value.__context__ is None


@pytest.mark.slow
def test_apprise_is_imported_only_for_an_address_and_its_warnings_are_never_printed():
    program = f"""
import sys
from asdp.core.alarm_notices.addresses import Settings, parse_addresses
from asdp.core.monitoring import logs
logs.configure()
assert parse_addresses(Settings(alarm_urls=None)) == [] and "apprise" not in sys.modules
try:
    parse_addresses(Settings(alarm_urls="slack://{SECRET}"))
except Exception as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert (done.stderr, done.stdout[:26]) == ("", "ASDP_ALARM_URLS: address 1")


@settings(max_examples=40)
@given(
    st.lists(
        st.builds(
            change,
            st.integers(0, 60).map("U-{}".format),
            st.sampled_from(Change),
            st.sampled_from(["warning", "critical"]),
            kind=st.sampled_from(["cease_refused", "heartbeat_lost"]),
        ),
        min_size=1,
        max_size=30,
    ),
    st.integers(1, 8),
    st.integers(200, 2000),
)
def test_a_group_names_every_unit_in_parts_that_fit_and_a_critical_alarm_leads(some, times, room):
    changes = [change(f"{each.subject}{n}", each.change, each.severity) for n in range(times) for each in some] + some
    notices = WORDING.write(changes, room=room)
    assert {name for each in notices for name in re.findall(r"U-\d+", each.body)} == {each.subject for each in changes}
    assert all(len(each.body) <= room for each in notices)
    if any(each.became_critical for each in changes):
        assert re.match("(Now c|C)ritical: ", notices[0].title)
        assert notices[0].tone == "failure"


def test_an_email_is_plain_text():
    with MailServer() as server:
        send_markup(server.url)
    (mail,) = server.got
    assert (mail["Subject"], mail["Bcc"]) == ("Critical: ?at?U?/at?: Cease refused", None)
    assert mail.get_content_type() == "text/plain"
    assert MARKUP.replace("\r\n", "  ") in mail.get_content()


def test_slack_is_sent_no_mention_link_or_formatting(webhook, monkeypatch):
    monkeypatch.setattr("apprise.plugins.slack.NotifySlack.webhook_url", f"http://{webhook.host}")
    send_markup("slack://T000/B000/XXXX")
    (body,) = webhook.got
    assert body["mrkdwn"] is False
    assert "&lt;!channel&gt;" in body["attachments"][0]["text"]
    assert "<" not in str(body)


def test_teams_is_sent_no_mention_link_or_formatting(tmp_path, monkeypatch):
    authority, certificate = keys.loopback_certificates(tmp_path)
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(authority))
    with Webhook(certificate) as webhook:
        send_markup(f"workflows://{webhook.host}/workflow/{SECRET}")
    card = webhook.got[0]["attachments"][0]["content"]
    assert "entities" not in card["msteams"]
    title, text = (block["text"] for block in card["body"])
    assert not re.search(r"(?<!\\)[<\[*]", title + text)
    assert r"\[pay\]" in text


def test_pagerduty_is_told_of_openings_only(webhook, monkeypatch):
    monkeypatch.setattr("apprise.plugins.pagerduty.PAGERDUTY_API_LOOKUP", {"us": f"http://{webhook.host}"})
    address = send_markup(f"pagerduty://routing@{SECRET}")
    (body,) = webhook.got
    assert (body["event_action"], body["payload"]["severity"]) == ("trigger", "critical")
    assert "Cease refused" in body["payload"]["summary"]
    assert [what for what in Change if address.wants(change(what=what))] == ["opened", "upgraded"]


@pytest.mark.parametrize("url", ["json://{}/{}?rto=0.1", "mailto://{}?from=a@example.com&to={}@example.com&cto=0.1"])
@pytest.mark.parametrize(("listens", "why"), [(False, "connection refused"), (True, "it did not answer in time")])
def test_a_failure_to_send_names_its_cause(url, listens, why):
    with socket.socket() as receiver:
        receiver.bind(("127.0.0.1", 0))
        if listens:
            receiver.listen()
        (address,) = parsed(url.format(f"127.0.0.1:{receiver.getsockname()[1]}", SECRET))
        assert address.send(title="Title", body="Body", tone="failure") == why


def test_tls_to_a_receiver_that_has_none_is_named(webhook):
    (address,) = parsed(webhook.url.replace("json://", "jsons://"))
    assert address.send(title="Title", body="Body", tone="failure") == "TLS failed"
