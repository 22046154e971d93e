"""Build the cases in which a valid message is changed in one way, and must be refused or still accepted."""

from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial

from lxml import etree

from asdp.core.soap.envelope import Element
from asdp.stor.rules.findings import INVALID_CONTRACT, INVALID_STAMP
from asdp.stor.rules.messages import Message
from asdp.time.span import SECOND
from asdp.time.text import format_duration
from asdp.tools.conformance.case import CaseContext, ConformanceCase, Failed, Phase

UNKNOWN_CONTRACT = "NO-SUCH-ID"
_EXCESSIVE_SKEW = 90 * SECOND
ALLOWED_SKEW = 30 * SECOND
"""These two lie either side of the minute by which clocks may differ, with room for the provider's to be out."""
SKEWS = {"old": -_EXCESSIVE_SKEW, "future": _EXCESSIVE_SKEW}
NEAR_STAMP = f"stamped {format_duration(ALLOWED_SKEW)} ago, which is within the minute allowed"

Mutation = Callable[[CaseContext, Message], Element]


@dataclass(frozen=True)
class CallbackCases:
    """Builds the cases for one of the provider's services, from a function that returns a valid message."""

    group: str
    service: str
    section: str
    valid: Callable[[CaseContext], Awaitable[Message]]

    def refusal(
        self, name: str, section: str, given: str, mutate: Mutation, fault: str | None = None
    ) -> ConformanceCase:
        """Return a case that `mutate` makes wrong. With no `fault`, the specification asks only for HTTP 500."""

        async def attempt(context: CaseContext) -> str:
            envelope = mutate(context, await self.valid(context))
            call = await context.platform.caller.post(self.service, envelope)
            context.evidence.append(call)
            if call.status in (200, None) or not (fault or call.status == 500):
                raise Failed(f"It got {call.summary}.")
            if fault and fault not in call.full_text:
                raise Failed(f"It got {call.summary}, without those words.")
            return f"It got {call.summary}."

        expected = f"A status other than 200, with the words '{fault}'" if fault else "HTTP 500"
        return ConformanceCase(
            f"{self.group}.{name}", section, Phase.REFUSING, f"{self.service} {given}", expected, attempt, self.service
        )

    def accepted(self, name: str, given: str, change: Callable[..., Message] = lambda valid: valid) -> ConformanceCase:
        """Return a case whose message is still valid after `change`, and so must get HTTP 200."""

        async def attempt(context: CaseContext) -> str:
            return await context.send_valid(change(await self.valid(context)))

        return ConformanceCase(f"{self.group}.{name}", self.section, Phase.NOTIFYING, given, "HTTP 200", attempt)

    def changed(self, name: str, item: int, given: str, change: Callable[..., Message], fault: str) -> ConformanceCase:
        def mutate(context: CaseContext, message: Message) -> Element:
            return context.platform.caller.write(change(message))

        return self.refusal(name, f"{self.section} ({item})", given, mutate, fault)

    def required(self, item: int, *fields: str, listed: bool = False) -> Iterator[ConformanceCase]:
        """Yield a case with each field left out and, if it is `listed`, one with a value that is not on its list."""
        section = f"{self.section} ({item})"
        for field in fields:
            yield self.refusal(f"no-{field}", section, f"with no {field}", _set_field(field, None))
            if listed:
                unlisted = _set_field(field, "UNLISTED")
                yield self.refusal(f"unlisted-{field}", section, f"with an unlisted {field}", unlisted)

    def unknown_contract(self, item: int) -> ConformanceCase:
        change = partial(replace, contract_id=UNKNOWN_CONTRACT)
        return self.changed("unknown-contract", item, "for a contract that is not yours", change, INVALID_CONTRACT)

    def skewed(self, item: int) -> Iterator[ConformanceCase]:
        for name, skew in SKEWS.items():
            yield self.changed(f"{name}-stamp", item, describe_skew(skew), _move_stamp(skew), INVALID_STAMP)

    def near_stamp(self) -> ConformanceCase:
        return self.accepted("near-stamp", f"{self.service} {NEAR_STAMP}", _move_stamp(-ALLOWED_SKEW))


def _move_stamp(skew: timedelta) -> Callable[[Message], Message]:
    return lambda message: replace(message, stamp=message.stamp + skew)


def describe_skew(skew: timedelta) -> str:
    return f"stamped {format_duration(skew)} {'ahead' if skew > timedelta(0) else 'ago'}"


def _set_field(field: str, text: str | None) -> Mutation:
    """Return a mutation that sets a field's text or, with None, removes the field."""

    def mutate(context: CaseContext, message: Message) -> Element:
        envelope = context.platform.caller.write(message)
        leaves = (leaf for leaf in envelope.iterfind("{*}Body//*") if not len(leaf))
        element = next(leaf for leaf in leaves if etree.QName(leaf).localname == field)
        element.text = text
        if text is None and (parent := element.getparent()) is not None:
            parent.remove(element)
        return envelope

    return mutate
