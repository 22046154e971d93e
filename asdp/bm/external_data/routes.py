"""Routes that take the data which the platform cannot work out, and only passes on."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import Field

from asdp.bm.external_data.schemas import CATALOGUE, RowContext, get_row_model
from asdp.bm.external_data.service import FLOWS, MAX_ROWS, parse_input, pass_on
from asdp.bm.register import repository as register_repository
from asdp.core.auth.permissions import Role
from asdp.core.schemas import Body, Name, View
from asdp.core.web.dependencies import Db, require_role

router = APIRouter(prefix="/bm/inputs", tags=["BM: data to pass on"])


class InputBody(Body):
    rows: list[Any] = Field(min_length=1, max_length=MAX_ROWS, description="Rows that fit the dataset's `row_schema`")


class InputView(View):
    dataset: str
    title: str
    paragraph: str
    recipients: list[str]


class InputSchemaView(InputView):
    key: list[str] = Field(description="The fields that tell one row from another")
    row_schema: dict[str, Any] = Field(description="A JSON Schema")


class InputReceiptView(View):
    subject: str
    rows: int
    changed: bool = Field(description="False if the rows say nothing new, so that nothing is published")
    due: datetime = Field(description="The deadline, before any extension for an outage")


@router.get("")
def list_inputs() -> list[InputView]:
    """List the datasets that can be supplied."""
    return [InputView.model_validate(FLOWS[dataset]) for dataset in CATALOGUE]


@router.get("/{dataset}")
def show_input(dataset: Name) -> InputSchemaView:
    """Show the schema of a dataset's rows."""
    row = get_row_model(dataset)
    summary = dict(InputView.model_validate(FLOWS[dataset]))
    return InputSchemaView(**summary, key=row.key(), row_schema=row.model_json_schema())


@router.post("/{dataset}")
def send_input(
    dataset: Name,
    body: InputBody,
    database: Db,
    actor: Annotated[str, require_role(Role.OPERATOR, Role.SETTLEMENT)],
    check_only: Annotated[bool, Query(description="Reply as usual, and save nothing")] = False,
) -> list[InputReceiptView]:
    """Supply rows, all or none, and list the reports that they went into. Role: operator or settlement."""
    context = database.query(lambda tx: RowContext(tx.now, register_repository.list_settlement_ids(tx)))
    supplied = parse_input(dataset, body.rows, context)
    changed = pass_on(database, supplied, actor=actor, check_only=check_only)
    return [
        InputReceiptView(
            subject=subject, rows=len(rows), changed=subject in changed, due=FLOWS[dataset].deadline_for(at)
        )
        for subject, (at, rows) in supplied.reports.items()
    ]
