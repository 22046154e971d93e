"""The platform's four services for the length of a run, with its real rules and no database."""

import asyncio
from bisect import insort
from collections import defaultdict
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from decimal import Decimal
from enum import StrEnum
from typing import Any, NamedTuple, TypeVar

from lxml import etree
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from asdp.core.soap import asgi, replies
from asdp.core.soap.envelope import Envelope, parse_envelope
from asdp.core.soap.faults import INVALID_LOGIN, Fault
from asdp.core.soap.redaction import indent_xml, redact_envelope, redact_malformed
from asdp.core.web import server
from asdp.stor.endpoints.catalogue import resolve_service
from asdp.stor.endpoints.soap_service import PATH, SoapService, serve_wsdl
from asdp.stor.rules import messages
from asdp.stor.rules.availability import AvailabilityResult, validate_availability
from asdp.stor.rules.confirmation import INVALID_DUI, ConfirmationCase, confirmation_rule
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX, Dispatch, new_dui
from asdp.stor.rules.findings import Finding, clock_skew_error, quoted
from asdp.stor.rules.messages import Availability, DispatchConfirmation, Instruction, Message, ServiceType
from asdp.stor.rules.offer import WindowOffer, effective_offer
from asdp.stor.rules.provider_side import placeholder_dispatch
from asdp.stor.rules.realtime import ReadingCase, reading_rule
from asdp.stor.rules.settlement_file import FileCase, file_rule
from asdp.time.days import OperationalDay
from asdp.time.span import SECOND, floor_to
from asdp.time.text import format_span
from asdp.tools.conformance.calls import CallFromProvider, CallToProvider, ProviderCaller, printable
from asdp.tools.conformance.plan import CALENDAR, RunPlan, contract_for

T = TypeVar("T")
_MAX_MESSAGES = 10_000
_CONNECT_ATTEMPTS = 10


class Blocked(Exception):
    """A case could not be run, because something else went wrong first."""


class Loss(StrEnum):
    """What a call gets, when the run plays a platform that fails to take it."""

    UNAVAILABLE = "HTTP 503"
    NO_REPLY = "no reply, as its connection is closed"


class Reading(NamedTuple):
    """A real-time reading that was accepted."""

    time: datetime
    mw: Decimal
    call: CallFromProvider


class ReceivedFile(NamedTuple):
    """A day's settlement metering, and the errors for which it was rejected."""

    message: messages.SettlementMetering
    day: OperationalDay
    findings: list[Finding]
    call: CallFromProvider


@dataclass(eq=False)
class IssuedInstruction:
    dispatch: Dispatch
    loss: Loss | None = None
    """What its first confirmation is to get, in place of being taken."""
    lost_call: CallFromProvider | None = None
    confirmation_calls: list[CallFromProvider] = field(default_factory=list)
    confirmation: DispatchConfirmation | None = None
    """The one that was valid, if any."""


def is_repeat(message: Message | None, earlier: Message | None) -> bool:
    """True if two messages are the same in all but their stamps."""
    return message is not None and earlier is not None and replace(message, stamp=earlier.stamp) == earlier


class InstructionLog:
    """The instructions that a run has sent, and the confirmations that belong to each."""

    def __init__(self) -> None:
        self._by_dui: dict[str, IssuedInstruction] = {}
        self._by_contract: dict[str, IssuedInstruction] = {}
        self.invalid_duis: set[str] = set()

    def new_invalid_dui(self) -> str:
        """Return a DUI for an instruction that must be refused, so that its confirmation is not taken for another's."""
        self.invalid_duis.add(dui := new_dui())
        return dui

    def issue(self, message: Instruction, now: datetime, loss: Loss | None = None) -> IssuedInstruction:
        issued = IssuedInstruction(placeholder_dispatch(message, now), loss)
        self._by_dui[issued.dispatch.dui] = self._by_contract[message.contract_id] = issued
        return issued

    def find(self, contract_id: str | None, dui: str | None) -> IssuedInstruction | None:
        """Return the instruction that a confirmation is for: by its DUI, or else the contract's latest."""
        if dui in self.invalid_duis:
            return None
        return self._find_by_dui(dui) or self._by_contract.get(contract_id or "")

    def due_to_lose(self, message: Message) -> IssuedInstruction | None:
        """Return the instruction that a message confirms, if this confirmation is to be lost."""
        issued = self.find(message.contract_id, message.dui) if isinstance(message, DispatchConfirmation) else None
        return issued if issued and issued.loss and not issued.lost_call else None

    def record_confirmation(self, message: DispatchConfirmation, now: datetime) -> Finding | None:
        """Validate a confirmation, and record it if it is valid. Return its error, if it has one."""
        if message.dui in self.invalid_duis:
            return Finding(INVALID_DUI, "that instruction should have been refused, and never confirmed")
        issued = self.find(message.contract_id, message.dui)
        owner = self._find_by_dui(message.dui)
        case = ConfirmationCase(
            message=message,
            dispatch=issued.dispatch if issued else None,
            dui_owner=owner.dispatch.contract_id if owner else None,
            now=now,
        )
        finding = confirmation_rule.first(case)
        if issued and not finding:
            record = replace(issued.dispatch.instruction, outcome=case.outcome, error_code=case.error_code)
            issued.dispatch = replace(issued.dispatch, instruction=record)
            issued.confirmation = message
        return finding

    def _find_by_dui(self, dui: str | None) -> IssuedInstruction | None:
        return None if dui is None else self._by_dui.get(dui.removeprefix(EMERGENCY_PREFIX))


@dataclass(frozen=True)
class ConfirmedDeclaration:
    """A declaration whose confirmation has been sent."""

    result: AvailabilityResult
    call: CallFromProvider
    confirmation_call: CallToProvider


class MockPlatform:
    """An ASGI application that answers any contract's calls, and records those of the contracts under test."""

    def __init__(
        self, plan: RunPlan, caller: ProviderCaller, now: Callable[[], datetime], on_progress: Callable[[str], None]
    ) -> None:
        self.plan = plan
        self.caller = caller
        self.now = now
        self.started_at = now()
        self.received: list[CallFromProvider] = []
        self.declarations: dict[str, list[ConfirmedDeclaration]] = defaultdict(list)
        self.readings: dict[str, dict[datetime, Reading]] = defaultdict(dict)
        self.files: list[ReceivedFile] = []
        self.instructions = InstructionLog()
        self.problems: dict[object, str] = {}
        """The first problem of each kind."""
        self._least_lag: timedelta | None = None
        self._on_progress = on_progress
        self._announced: set[str] = set()
        self._changed = asyncio.Event()
        self._tasks: set[asyncio.Task[object]] = set()

    @property
    def clock_lag(self) -> timedelta:
        """How far the provider's clock is behind, going by its quickest message. Section 3.1 allows a minute."""
        return self._least_lag or timedelta(0)

    def announce(self, sentence: str) -> None:
        """Report progress, unless this sentence has been reported before."""
        if sentence not in self._announced:
            self._announced.add(sentence)
            self._on_progress(sentence)

    def offer(self, contract_id: str) -> WindowOffer:
        """Return what a contract has declared for the present window."""
        now = self.now()
        accepted = (window for declaration in self.declarations[contract_id] for window in declaration.result.accepted)
        return effective_offer(window for window in accepted if window.window_start <= now < window.window_end)

    def common_fields(self, contract_id: str) -> dict[str, Any]:
        """Return the fields that every message has. The service type is the one that the provider last declared."""
        declarations = self.declarations[contract_id]
        service_type = declarations[-1].result.message.service_type if declarations else ServiceType.STOR_OPT
        return {"service_type": service_type, "contract_id": contract_id, "stamp": floor_to(SECOND, self.now())}

    async def wait_for_offer(self, contract_id: str) -> Decimal:
        """Return the present window's MW once it has MW and a price. Raise `Blocked` if they do not come."""
        window = CALENDAR.window_at(self.now())
        if not self.offer(contract_id).complete:
            self.announce(f"Waiting for {contract_id} to declare MW and a price for {format_span(window.span)}.")
        deadline = max(self.started_at, window.start) + self.plan.start_timeout
        if not await self.wait_for(lambda: self.offer(contract_id).complete, deadline):
            raise Blocked(f"{contract_id} did not declare MW and a price for {format_span(window.span)}.")
        return self.offer(contract_id).mw or Decimal(0)

    async def wait_for(self, condition: Callable[[], T], deadline: datetime) -> T:
        """Test a condition after each message, until it is true or the deadline passes. Return its last value."""
        with suppress(TimeoutError):
            async with asyncio.timeout((deadline - self.now()).total_seconds()):
                while not condition():
                    await self._changed.wait()
        return condition()

    async def sleep_until(self, moment: datetime) -> None:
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
                self._report_problem(f"A message came to {where}.", kind="wrong path")
            await serve_wsdl(service, scope, send, public_url=None)
            return
        with suppress(ClientDisconnect):
            status, reply = await self._receive(service, scope, receive)
            if status is None:
                server.hang_up(send)
            else:
                await asgi.respond(send, status, reply)

    async def _receive(self, service: SoapService[Message], scope: Scope, receive: Receive) -> tuple[int | None, bytes]:
        """Answer and record one call. Return the reply's status, or None if there is to be none, and its body."""
        body = b""
        envelope = message = fault = result = losing = None
        trusted = False
        try:
            body = await asgi.read_body(scope, receive)
            if len(self.received) >= _MAX_MESSAGES:
                return _busy(f"a run takes {_MAX_MESSAGES:,} messages")
            envelope = parse_envelope(body, asgi.charset(scope))
            service = resolve_service(self.plan.services, service, envelope)
            envelope.require(self.plan.login)
            trusted = True
            message = service.read(envelope)
            if isinstance(message, Availability):
                now = self.now()
                contract = contract_for(message, now)
                result = validate_availability(message, contract=contract, calendar=CALENDAR, declared=(), now=now)
            elif not (losing := self.instructions.due_to_lose(message)) and (finding := self._validate(message)):
                raise Fault(finding.code, finding.why)
            details = result.why if result and result.codes else None
            status, reply = 200, service.success_reply(message, details, envelope.reply_headers())
        except Fault as refusal:
            fault = refusal
            status = refusal.status
            reply = replies.fault_reply(refusal, envelope.reply_headers() if envelope else None)
            self._report_refusal(service.name, fault, _field_text(envelope, "DUI"))
        request = indent_xml(redact_envelope(envelope.root, trusted=trusted)) if envelope else redact_malformed(body)
        call = CallFromProvider(
            at=self.now(),
            service=service.name,
            request=printable(request or ""),
            status=status,
            reply=printable(indent_xml(reply.decode())),
            contract_id=message.contract_id if message else _field_text(envelope, "ContractID"),
            message=message,
            fault=fault,
            untidy_fields=_untidy_fields(service, envelope) if envelope and message else (),
        )
        if losing:
            return _lose(losing, call)
        if result:
            self._start_task(self._confirm_declaration(result, call))
        self._record(call, _field_text(envelope, "DUI"))
        return status, reply

    def _report_refusal(self, service: str, fault: Fault, dui: str | None) -> None:
        if dui not in self.instructions.invalid_duis:
            hint = " It must match --username and ASDP_PASSWORD." if fault.message == INVALID_LOGIN else ""
            self._report_problem(f"Your {service} was refused: {fault}.{hint}", kind=(service, fault.message[:30]))

    def _validate(self, message: Message) -> Finding | None:
        """Return the error for which a message is refused, if any."""
        now = self.now()
        if isinstance(message, DispatchConfirmation):
            return self.instructions.record_confirmation(message, now)
        if isinstance(message, messages.RealtimeMetering):
            return reading_rule.first(ReadingCase(message, contract_for(message, now).term, now))
        return None

    def _take(self, message: Message, call: CallFromProvider) -> None:
        """Keep what a message that got HTTP 200 tells of the provider. A settlement file gets its confirmation."""
        under_test = message.contract_id in self.plan.contracts
        if under_test and not clock_skew_error(message.stamp, call.at):
            lag = call.at - message.stamp
            self._least_lag = lag if self._least_lag is None else min(lag, self._least_lag)
        if under_test and isinstance(message, messages.RealtimeMetering):
            self.readings[message.contract_id][message.time] = Reading(message.time, message.mw, call)
        if isinstance(message, messages.SettlementMetering):
            case = FileCase(message=message, term=contract_for(message, call.at).term, now=call.at)
            findings = list(file_rule.findings(case))
            self._start_task(self._deliver(case.confirmation(findings)))
            if under_test:
                self.files.append(ReceivedFile(message, case.day, findings, call))

    def _record(self, call: CallFromProvider, dui: str | None) -> None:
        if call.message and not call.fault:
            self._take(call.message, call)
        is_confirmation = call.service == DispatchConfirmation.service
        issued = self.instructions.find(call.contract_id, dui) if is_confirmation else None
        if issued:
            issued.confirmation_calls.append(call)
        if issued or call.contract_id in (None, *self.plan.contracts):
            self.received.append(call)
        elif not is_confirmation:
            unknown = f"{quoted(call.contract_id or '')} called, and is not one of the contracts under test"
            self._report_problem(f"{unknown}. Such calls are answered, and not judged.", kind="unknown contract")
        self._notify_waiters()

    async def _confirm_declaration(self, result: AvailabilityResult, call: CallFromProvider) -> None:
        declaration = ConfirmedDeclaration(result, call, await self._deliver(result.confirmation))
        contract_id = result.message.contract_id
        if contract_id in self.plan.contracts:
            insort(self.declarations[contract_id], declaration, key=lambda declared: declared.call.at)
            self.announce(f"{contract_id} declared. {result.why}")
            self._notify_waiters()

    async def _deliver(self, message: Message) -> CallToProvider:
        """Send a confirmation, first waiting for a provider that has called before it is listening."""
        for _ in range(_CONNECT_ATTEMPTS):
            if await self.caller.is_listening(message.service):
                break
            await asyncio.sleep(1)
        if (call := await self.caller.send(message)).status != 200:
            self._report_problem(f"A valid {message.service} got {call.summary}.")
        return call

    def _report_problem(self, sentence: str, *, kind: object = None) -> None:
        if self.problems.setdefault(kind or sentence, sentence) is sentence:
            self._on_progress(sentence)

    def _start_task(self, work: Coroutine[Any, Any, object]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    def _notify_waiters(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()


def _busy(why: str) -> tuple[int, bytes]:
    return 503, replies.fault_reply(Fault("Platform busy", why, "Server"))


def _lose(issued: IssuedInstruction, call: CallFromProvider) -> tuple[int | None, bytes]:
    """Record a confirmation as lost. Return the status and body that it gets."""
    status, reply = _busy("send it again") if issued.loss is Loss.UNAVAILABLE else (None, b"")
    issued.lost_call = replace(call, status=status, reply=indent_xml(reply.decode()) if status else "")
    return status, reply


def _field_text(envelope: Envelope | None, name: str) -> str | None:
    return envelope.text(name) if envelope else None


def _untidy_fields(service: SoapService[Message], envelope: Envelope) -> tuple[str, ...]:
    """Return the names of blank or padded fields. A DUI is left out, because it only quotes the platform's own."""
    fields = (part.schema_element for part in service.request.walk() if part.field and not part.parts)
    tags = {element.tag for element in fields if element.name != "DUI"}
    leaves = (element for element in envelope.body.iter(*tags) if not len(element) and not element.attrib)
    untidy = (leaf for leaf in leaves if not leaf.text or leaf.text != leaf.text.strip())
    return tuple(dict.fromkeys(etree.QName(leaf).localname for leaf in untidy))
