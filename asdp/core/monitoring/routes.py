"""Routes for alarms, the message log, the audit trail and health checks."""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query
from fastapi.responses import Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, REGISTRY, Metric, generate_latest
from pydantic import Field

from asdp.core.auth.permissions import STAFF, Role
from asdp.core.errors import Invalid, Unavailable
from asdp.core.monitoring import alarms, audit, message_log
from asdp.core.monitoring.alarms import Severity
from asdp.core.monitoring.audit import AuditEntry
from asdp.core.monitoring.message_log import MessageDirection, MessageVerdict
from asdp.core.schemas import Id, Text, View
from asdp.core.web.dependencies import Admin, Caller, Context, Db, OperatorOrSupport, PageQuery, require_role

router = APIRouter()

provider_router = APIRouter(dependencies=[require_role(*STAFF, Role.PROVIDER)])
"""The routes that give a provider its own part, and staff everything."""

health_router = APIRouter(tags=["Health"])
"""Its routes need no token, because they must answer while the database is down."""


class AlarmView(View):
    id: int
    kind: str
    severity: Severity
    contract_id: str = Field(validation_alias="subject")
    provider: str = Field(validation_alias="party")
    message: str
    raised_at: datetime
    acknowledged_at: datetime | None
    acknowledged_by: str | None = Field(description="Always null for a provider")
    closed_at: datetime | None


class MessageView(View):
    id: int
    at: datetime
    direction: MessageDirection
    service: str
    provider: str | None = Field(validation_alias="party")
    contract_id: str | None = Field(validation_alias="subject")
    verdict: MessageVerdict
    code: str | None
    why: str
    fault: str | None = Field(description="The kind of platform fault that a sandbox applied to it")


class WholeMessage(MessageView):
    xml: str | None


@provider_router.get("/alarms", tags=["Alarms"], response_model=list[AlarmView])
def list_open_alarms(
    context: Context,
    actor: Caller,
    limit: Annotated[int | None, Query(ge=1, le=1000, description="Without it, all are listed")] = None,
    after: Annotated[Id, Query(description="The last `id` of the previous page")] = 0,
) -> Response:
    """List the open alarms, oldest first. A provider gets its own."""
    found = context.database.query(alarms.list_open_after, after, limit, context.own_alarms(actor))
    # FastAPI would write them all in one call, during which no other thread could run.
    views = ",".join(AlarmView.model_validate(alarm).model_dump_json() for alarm in found)
    return Response(f"[{views}]", media_type="application/json")


@provider_router.get("/alarms/history", tags=["Alarms"])
def list_all_alarms(context: Context, actor: Caller, page: PageQuery) -> list[AlarmView]:
    """List open and closed alarms, newest first. A provider gets its own."""
    found = context.database.query(alarms.list_all, page, context.own_alarms(actor))
    return [AlarmView.model_validate(alarm) for alarm in found]


@router.post("/alarms/{alarm_id}/acknowledge", tags=["Alarms"])
def acknowledge_alarm(alarm_id: Id, database: Db, actor: OperatorOrSupport) -> AlarmView:
    """Acknowledge an alarm. Role: operator or support.

    An alarm about a past event closes. Any other stays open until its cause clears.
    """
    return AlarmView.model_validate(database.commit(alarms.acknowledge, alarm_id, actor=actor))


@provider_router.get("/messages", tags=["Message log"])
def list_messages(
    context: Context,
    actor: Caller,
    page: PageQuery,
    contract_id: Text | None = None,
    provider: Text | None = None,
    service: Text | None = None,
    direction: MessageDirection | None = None,
    verdict: MessageVerdict | None = None,
    q: Annotated[Text | None, Query(description="Text in the code or the reason")] = None,
) -> list[MessageView]:
    """Search the message log, newest first. Accepted real-time readings are in an extract instead.

    A provider gets the messages that it sent or was sent.
    """
    provider = actor.visible_provider(provider)
    if service is not None and service not in context.message_services:
        raise Invalid(f"service: it is not one of {', '.join(context.message_services)}")
    equal = {"subject": contract_id, "party": provider, "service": service, "direction": direction, "verdict": verdict}
    entries = context.database.query(message_log.search, page, seen_by=actor.party, containing=q, **equal)
    return [MessageView.model_validate(entry) for entry in entries]


@provider_router.get("/messages/{message_id}", tags=["Message log"])
def show_message(message_id: Id, database: Db, actor: Caller) -> WholeMessage:
    """Show one message with its XML, from which passwords are removed."""
    entry, xml = database.query(message_log.get, message_id, seen_by=actor.party)
    return WholeMessage.model_validate(asdict(entry) | {"xml": xml})


@router.get("/audit", tags=["Audit trail"])
def list_audit_entries(
    database: Db, page: PageQuery, _: Admin, subject: Text | None = None, actor: Text | None = None
) -> list[AuditEntry]:
    """Search the audit trail, newest first. Role: admin.

    `subject` is exact, and `actor` is a whole name in any letter case.
    """
    return database.query(audit.search, page, subject=subject, actor=actor)


@health_router.get("/healthz")
async def alive() -> dict[str, str]:
    """Answer 200 while the process is running."""
    return {"status": "alive"}


@health_router.get("/readyz")
async def ready(context: Context) -> dict[str, str]:
    """Answer 200 while the database can be written, the timers are running, and this node is not stopping.

    A restored database is ready, so that an operator can reach it. The body says what it is waiting for.
    """
    if why := await context.health.why_not_ready() or context.stalled_jobs():
        raise HTTPException(503, why.partition(":")[0])  # What follows may name a host or a path.
    try:
        return await context.readiness.call()
    except Unavailable:
        raise HTTPException(503, "the store cannot be used") from None


@health_router.get("/metrics", response_class=Response)
async def scrape(context: Context) -> Response:
    """Return the metrics in Prometheus's text format."""
    gauges = await context.gauges()

    class AllMetrics:
        def collect(self) -> Iterator[Metric]:
            yield from REGISTRY.collect()
            yield from gauges

    return Response(generate_latest(AllMetrics()), media_type=CONTENT_TYPE_PLAIN_0_0_4)
