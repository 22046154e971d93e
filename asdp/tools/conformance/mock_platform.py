"""The instructions that a run has sent, and the confirmations that belong to each."""

import asyncio
from bisect import insort
from collections import defaultdict
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, TypeVar

from lxml import etree
from starlette.types import Receive, Scope, Send

from asdp.core.soap import asgi, replies
from asdp.core.soap.envelope import Envelope, parse_envelope
from asdp.core.soap.faults import INVALID_LOGIN, Fault
from asdp.core.soap.redaction import indent_xml, redact_envelope, redact_malformed
from asdp.stor.dispatch.service import new_dui
from asdp.stor.endpoints import server
from asdp.stor.endpoints.catalogue import resolve_service
from asdp.stor.endpoints.soap_service import PATH, SoapService
from asdp.stor.rules import availability
from asdp.stor.rules.confirmation import INVALID_DUI, ConfirmationCase, confirmation_rule
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX, Dispatch
from asdp.stor.rules.findings import Finding, quoted
from asdp.stor.rules.messages import (
    Availability,
    DispatchConfirmation,
    Instruction,
    Message,
    RealtimeMetering,
    SettlementMetering,
)
from asdp.stor.rules.offer import WindowOffer, effective_offer
from asdp.stor.rules.provider_side import placeholder_dispatch
from asdp.stor.rules.realtime import ReadingCase, reading_rule
from asdp.stor.rules.settlement_file import FileCase, file_rule
from asdp.tools.conformance import plan
from asdp.tools.conformance.calls import CallFromProvider, CallToProvider, ProviderCaller, printable
from asdp.tools.conformance.plan import RunPlan


@dataclass(eq=False)
class IssuedInstruction:
    dispatch: Dispatch
    answers: list[CallFromProvider] = field(default_factory=list)
    taken: DispatchConfirmation | None = None


def is_repeat(message: Message | None, earlier: Message | None) -> bool:
    """The same in all but its stamp."""
    return message is not None and earlier is not None and replace(message, stamp=earlier.stamp) == earlier


class InstructionLog:
    def __init__(self) -> None:
        self._by_dui: dict[str, IssuedInstruction] = {}
        self._by_contract: dict[str, IssuedInstruction] = {}
        self.void: set[str] = set()

    def void_dui(self) -> str:
        """For an instruction that should be refused, whose confirmation must not be taken for another's."""
        self.void.add(dui := new_dui())
        return dui

    def issue(self, message: Instruction, now: datetime) -> IssuedInstruction:
        issued = IssuedInstruction(placeholder_dispatch(message, now))
        self._by_dui[issued.dispatch.dui] = self._by_contract[message.contract_id] = issued
        return issued

    def meant_by(self, contract_id: str | None, dui: str | None) -> IssuedInstruction | None:
        if dui in self.void:
            return None
        return self._quoted(dui) or self._by_contract.get(contract_id or "")

    def take(self, message: DispatchConfirmation, now: datetime) -> Finding | None:
        if message.dui in self.void:
            return Finding(INVALID_DUI, "that instruction should have been refused, and never confirmed")
        issued, owner = self.meant_by(message.contract_id, message.dui), self._quoted(message.dui)
        case = ConfirmationCase(
            message=message,
            dispatch=issued.dispatch if issued else None,
            dui_owner=owner.dispatch.contract_id if owner else None,
            now=now,
        )
        finding = confirmation_rule.first(case)
        if issued and not finding:
            order = replace(issued.dispatch.instruction, outcome=case.outcome, error_code=case.error_code)
            issued.dispatch, issued.taken = replace(issued.dispatch, instruction=order), message
        return finding

    def _quoted(self, dui: str | None) -> IssuedInstruction | None:
        return None if dui is None else self._by_dui.get(dui.removeprefix(EMERGENCY_PREFIX))


T = TypeVar("T")

MAX_KEPT = 10_000
"""Messages. Beyond it they are refused."""

_REDIALS = 10


@dataclass(frozen=True)
class ConfirmedDeclaration:
    """A declaration whose confirmation has been sent."""

    judgement: availability.AvailabilityResult
    heard: CallFromProvider
    confirming: CallToProvider


class MockPlatform:
    """Any contract may call, as a provider's software may hold many. Only the plan's are remembered."""

    def __init__(
        self, plan: RunPlan, caller: ProviderCaller, now: Callable[[], datetime], tell: Callable[[str], None]
    ) -> None:
        self.plan, self.caller, self.now, self.opened = plan, caller, now, now()
        self.heard: list[CallFromProvider] = []
        self.declared: dict[str, list[ConfirmedDeclaration]] = defaultdict(list)
        self.orders = InstructionLog()
        self.problems: dict[object, str] = {}
        """The first of each kind."""
        self._tell, self._told, self._news = tell, set[str](), asyncio.Event()
        self._tasks: set[asyncio.Task[object]] = set()

    def tell(self, sentence: str) -> None:
        if sentence not in self._told:
            self._told.add(sentence)
            self._tell(sentence)

    def offer(self, contract_id: str, moment: datetime) -> WindowOffer:
        accepted = (it for each in self.declared[contract_id] for it in each.judgement.accepted)
        return effective_offer(it for it in accepted if it.window_start <= moment < it.window_end)

    async def until(self, look: Callable[[], T], deadline: datetime) -> T:
        """Look again at each message, until there is something to see or the time is up."""
        with suppress(TimeoutError):
            async with asyncio.timeout((deadline - self.now()).total_seconds()):
                while not look():
                    await self._news.wait()
        return look()

    async def pause_until(self, moment: datetime) -> None:
        await asyncio.sleep((moment - self.now()).total_seconds())

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        service = self.plan.services.get(scope["path"].removeprefix(PATH).removesuffix("/"))
        if service is None or scope["method"] != "POST" or not service.hosted_by_platform:
            if scope["method"] == "POST":
                where = f"{quoted(scope['path'])}, and the platform's services are at {PATH}<Service>"
                self._trouble(f"A message came to {where}.", once_for="astray")
            await server.describe(service, scope, send, public_url=None)
            return
        with suppress(asgi.Disconnected):
            await asgi.respond(send, *await self._take(service, scope, receive))

    async def _take(self, service: SoapService[Message], scope: Scope, receive: Receive) -> tuple[int, bytes]:
        body, envelope, message, fault, judgement, trusted = b"", None, None, None, None, False
        try:
            body = await asgi.read_body(scope, receive)
            if len(self.heard) >= MAX_KEPT:
                return 503, replies.fault_reply(Fault("Platform busy", f"a run takes {MAX_KEPT:,} messages", "Server"))
            envelope = parse_envelope(body, asgi.charset(scope))
            service = resolve_service(self.plan.services, service, envelope)
            envelope.require(self.plan.login)
            trusted, message = True, service.read(envelope)
            if isinstance(message, Availability):
                judgement = self._judge(message)
            elif finding := self._refusal(message):
                raise Fault(finding.code, finding.why)
            details = judgement.why if judgement and judgement.codes else None
            status, reply = 200, service.success_reply(message, details, envelope.reply_headers())
        except Fault as refusal:
            fault, status = refusal, refusal.status
            reply = replies.fault_reply(refusal, envelope.reply_headers() if envelope else None)
            if _text(envelope, "DUI") not in self.orders.void:
                hint = " It must match --username and ASDP_PASSWORD." * (fault.message == INVALID_LOGIN)
                self._trouble(
                    f"Your {service.name} was refused: {fault}.{hint}", once_for=(service.name, fault.message[:30])
                )
        heard = CallFromProvider(
            at=self.now(),
            service=service.name,
            request=printable(
                indent_xml(redact_envelope(envelope.root, trusted=trusted))
                if envelope
                else redact_malformed(body) or ""
            ),
            status=status,
            reply=printable(indent_xml(reply.decode())),
            contract_id=message.contract_id if message else _text(envelope, "ContractID"),
            message=message,
            fault=fault,
            untidy=_untidy(service, envelope) if envelope and message else (),
        )
        if judgement:
            self._begin(self._confirm_declaration(judgement, heard))
        self._keep(heard, _text(envelope, "DUI"))
        return status, reply

    def _judge(self, message: Availability) -> availability.AvailabilityResult:
        contract = plan.contract_for(message, now := self.now())
        return availability.validate_availability(
            message, contract=contract, calendar=plan.CALENDAR, declared=(), now=now
        )

    def _refusal(self, message: Message) -> Finding | None:
        term = plan.contract_for(message, now := self.now()).term
        if isinstance(message, DispatchConfirmation):
            return self.orders.take(message, now)
        if isinstance(message, RealtimeMetering):
            return reading_rule.first(ReadingCase(message, term, now))
        assert isinstance(message, SettlementMetering)
        case = FileCase(message=message, term=term, now=now)
        self._begin(self._deliver(case.confirmation(list(file_rule.findings(case)))))
        return None

    def _keep(self, heard: CallFromProvider, dui: str | None) -> None:
        issued = self.orders.meant_by(heard.contract_id, dui) if heard.service == DispatchConfirmation.service else None
        if issued:
            issued.answers.append(heard)
        if issued or heard.contract_id in (None, *self.plan.contracts):
            self.heard.append(heard)
        elif heard.service != DispatchConfirmation.service:
            stranger = f"{quoted(heard.contract_id or '')} called, and is not one of the contracts under test"
            self._trouble(f"{stranger}. Such calls are answered, and not judged.", once_for="stranger")
        self._wake()

    async def _confirm_declaration(self, judgement: availability.AvailabilityResult, heard: CallFromProvider) -> None:
        said, contract_id = await self._deliver(judgement.confirmation), judgement.message.contract_id
        if contract_id in self.plan.contracts:
            insort(
                self.declared[contract_id], ConfirmedDeclaration(judgement, heard, said), key=lambda each: each.heard.at
            )
            self.tell(f"{contract_id} declared. {judgement.why}")
            self._wake()

    async def _deliver(self, message: Message) -> CallToProvider:
        """A provider that is starting up may call before it listens."""
        for _ in range(_REDIALS):
            if await self.caller.listening(message.service):
                break
            await asyncio.sleep(1)
        if (said := await self.caller.send(message)).status != 200:
            self._trouble(f"A valid {message.service} got {said.summary}.")
        return said

    def _trouble(self, sentence: str, *, once_for: object = None) -> None:
        if self.problems.setdefault(once_for or sentence, sentence) is sentence:
            self._tell(sentence)

    def _begin(self, work: Coroutine[Any, Any, object]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    def _wake(self) -> None:
        self._news.set()
        self._news = asyncio.Event()


def _text(envelope: Envelope | None, name: str) -> str | None:
    return envelope.text(name) if envelope else None


def _untidy(service: SoapService[Message], envelope: Envelope) -> tuple[str, ...]:
    """A DUI is only ever the platform's own, quoted back."""
    tags = {
        it.schema_element.tag
        for it in service.request.walk()
        if it.field and not it.parts and it.schema_element.name != "DUI"
    }
    leaves = (each for each in envelope.body.iter(*tags) if not len(each) and not each.attrib)
    return tuple({etree.QName(it).localname: None for it in leaves if not it.text or it.text != it.text.strip()})
