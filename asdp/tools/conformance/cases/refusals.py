"""Cases in which a valid message is made wrong in one way, and must be refused."""

from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta

from lxml import etree

from asdp.core.soap.envelope import Element
from asdp.stor.rules.findings import INVALID_CONTRACT, INVALID_STAMP
from asdp.stor.rules.messages import Message
from asdp.time.span import SECOND
from asdp.time.text import format_duration
from asdp.tools.conformance.case import CaseContext, ConformanceCase, Phase
from asdp.tools.conformance.dispatching import Failed

STRANGER = "NO-SUCH-ID"
UNLISTED = "UNLISTED"
TOO_FAR, NEAR_ENOUGH = 90 * SECOND, 30 * SECOND
"""Either side of the minute by which clocks may differ, with room for the provider's to be a little out."""
SKEWS = {"old": -TOO_FAR, "future": TOO_FAR}

Spoil = Callable[[CaseContext, Message], Element]


@dataclass(frozen=True)
class Callback:
    group: str
    service: str
    section: str
    valid: Callable[[CaseContext], Awaitable[Message]]

    def refusal(self, name: str, section: str, given: str, spoil: Spoil, fault: str | None = None) -> ConformanceCase:
        """With no `fault`, the specification asks for a 500 and leaves the words open."""

        async def attempt(trial: CaseContext) -> str:
            envelope = spoil(trial, await self.valid(trial))
            trial.evidence.append(said := await trial.bench.caller.post(self.service, envelope))
            if said.status in (200, None) or not (fault or said.status == 500):
                raise Failed(f"It got {said.summary}.")
            if fault and fault not in said.words:
                raise Failed(f"It got {said.summary}, without those words.")
            return f"It got {said.summary}."

        return ConformanceCase(
            id=f"{self.group}.{name}",
            section=section,
            given=f"{self.service} {given}",
            expected=f"A status other than 200, with the words '{fault}'" if fault else "HTTP 500",
            phase=Phase.REFUSING,
            attempt=attempt,
            refused_by=self.service,
        )

    def changed(self, name: str, item: int, given: str, change: Callable[..., Message], fault: str) -> ConformanceCase:
        def spoil(trial: CaseContext, message: Message) -> Element:
            return trial.bench.caller.write(change(message))

        return self.refusal(name, f"{self.section} ({item})", given, spoil, fault)

    def required(self, item: int, *fields: str, listed: bool = False) -> Iterator[ConformanceCase]:
        """Each left out and, where it is `listed`, given a value that is not on its list."""
        for field in fields:
            section = f"{self.section} ({item})"
            yield self.refusal(f"no-{field}", section, f"with no {field}", _setting(field, None))
            if listed:
                yield self.refusal(f"unlisted-{field}", section, f"with an unlisted {field}", _setting(field, UNLISTED))

    def unknown_contract(self, item: int) -> ConformanceCase:
        given = "for a contract that is not yours"
        return self.changed(
            "unknown-contract", item, given, lambda it: replace(it, contract_id=STRANGER), INVALID_CONTRACT
        )

    def skewed(self, item: int) -> Iterator[ConformanceCase]:
        for name, skew in SKEWS.items():
            change = lambda it, by=skew: replace(it, stamp=it.stamp + by)  # noqa: E731
            yield self.changed(f"{name}-stamp", item, stamped(skew), change, INVALID_STAMP)


def stamped(skew: timedelta) -> str:
    return f"stamped {format_duration(skew)} {'ahead' if skew > timedelta(0) else 'ago'}"


def _setting(field: str, text: str | None) -> Spoil:
    def spoil(trial: CaseContext, message: Message) -> Element:
        envelope = trial.bench.caller.write(message)
        leaves = (each for each in envelope.iterfind("{*}Body//*") if not len(each))
        found = next(each for each in leaves if etree.QName(each).localname == field)
        found.text = text
        if text is None and (parent := found.getparent()) is not None:
            parent.remove(found)
        return envelope

    return spoil
