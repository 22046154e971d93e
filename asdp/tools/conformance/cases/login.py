"""Credentials on the four callbacks (section 4)."""

import secrets
from dataclasses import replace

from asdp.core.soap.envelope import Element
from asdp.stor.rules.messages import Message
from asdp.tools.conformance.case import CaseContext
from asdp.tools.conformance.cases import availability, instruction, notices


def _wrong_password(trial: CaseContext, message: Message) -> Element:
    return trial.bench.caller.write(message, replace(trial.bench.plan.callback_login, password=secrets.token_hex()))


def _wrong_username(trial: CaseContext, message: Message) -> Element:
    return trial.bench.caller.write(message, replace(trial.bench.plan.callback_login, username="no-such-user"))


def _no_header(trial: CaseContext, message: Message) -> Element:
    envelope = trial.bench.caller.write(message)
    for header in envelope.findall("{*}Header"):
        envelope.remove(header)
    return envelope


cases = [
    replace(callback, group="login").refusal(f"{callback.group}-{name}", "4", given, spoil)
    for callback in (availability.CALLBACK, instruction.CALLBACK, notices.NACK, notices.SETTLEMENT)
    for name, given, spoil in (
        ("wrong-password", "with the wrong password", _wrong_password),
        ("wrong-username", "with the wrong username", _wrong_username),
        ("none", "with no security header", _no_header),
    )
]
