"""The route that a program polls to follow the alarms."""

from datetime import datetime, timedelta
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import Response
from pydantic import Field

from asdp.core.columns import EPOCH, microseconds
from asdp.core.db.database import Transaction
from asdp.core.monitoring import alarm_changes, alarms, routes
from asdp.core.monitoring.alarm_changes import AlarmChange, Change
from asdp.core.monitoring.alarms import OwnAlarms, Severity
from asdp.core.schemas import View
from asdp.core.web.dependencies import Caller, Context

router = APIRouter(dependencies=routes.provider_router.dependencies)

_PAGE = 500
_Cursor = Annotated[
    str | None, Query(pattern=r"^[0-9]{1,18}-[0-9]{1,17}$", max_length=36, description="The last reply's `cursor`")
]


class AlarmChangeView(View):
    change: Change = Field(description="`upgraded` is to critical, and `downgraded` is to a warning")
    at: datetime
    id: int = Field(validation_alias="alarm_id", description="The alarm's")
    kind: str
    severity: Severity
    contract_id: str = Field(validation_alias="subject")
    provider: str = Field(validation_alias="party")
    message: str


class AlarmChanges(View):
    changes: list[AlarmChangeView]
    cursor: str


@router.get("/alarms/changes", tags=["Alarms"], response_model=AlarmChanges)
def list_alarm_changes(context: Context, actor: Caller, after: _Cursor = None) -> Response:
    """List what has happened to the alarms since a cursor, in order and 500 at a time. A provider gets its own.

    Without `after`, each open alarm is listed as `opened`. A cursor outlives a restart, a restore or a reset.
    """
    alarm_changes.number_the_rest(context.database)
    changes, last = context.database.query(_read, after, context.own_alarms(actor))
    cursor = f"{last.number}-{microseconds(last.recorded_at)}" if last else "0-0"
    # FastAPI would write them all in one call, during which no other thread could run.
    views = ",".join(AlarmChangeView.model_validate(change).model_dump_json() for change in changes)
    return Response(f'{{"changes":[{views}],"cursor":"{cursor}"}}', media_type="application/json")


def _read(tx: Transaction, cursor: str | None, own: OwnAlarms | None) -> tuple[list[AlarmChange], AlarmChange | None]:
    """Return the changes to list, and the last change that the caller then knows of."""
    columns = alarm_changes.table.c
    visible = [columns.party == own.party, columns.kind.in_(own.kinds)] if own else []
    if cursor is None:
        still_open = alarms.list_open_after(tx, 0, None, own)
        return list(map(alarms.opening_of, still_open)), alarm_changes.get_last(tx, *visible)
    number, real_time = map(int, cursor.split("-"))
    # After a restore or a reset, numbers are used again, but by changes that were recorded later.
    not_newer = columns.recorded_at <= EPOCH + timedelta(microseconds=real_time)
    known = alarm_changes.get_last(tx, columns.number <= number, not_newer, *visible)
    changes = alarm_changes.list_after(tx, (known and known.number) or 0, *visible, limit=_PAGE)
    return changes, changes[-1] if changes else known
