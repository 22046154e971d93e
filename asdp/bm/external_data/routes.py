"""The one way in for data that the platform cannot compute."""

from datetime import datetime
from typing import Annotated, Any, Self

from fastapi import APIRouter
from pydantic import Field

from asdp.bm.external_data import service
from asdp.bm.external_data.schemas.datasets import CATALOGUE, get_row_model
from asdp.bm.external_data.schemas.parts import RowContext
from asdp.bm.external_data.service import FLOWS, pass_on
from asdp.bm.register import repository as register_repository
from asdp.core.auth.permissions import Role
from asdp.core.schemas import Body, View
from asdp.core.web.dependencies import Db, require_role

router = APIRouter(prefix="/bm/inputs", tags=["BM: data to pass on"])


class InputBody(Body):
    rows: list[Any] = Field(min_length=1, max_length=service.MAX_ROWS, description="See its `row_schema`")


class InputView(View):
    dataset: str
    title: str
    paragraph: str
    recipients: list[str]


class InputSchemaView(InputView):
    key: list[str] = Field(description="The fields that tell one row from another")
    row_schema: dict[str, Any] = Field(description="A JSON Schema")

    @classmethod
    def of(cls, dataset: str) -> Self:
        row = get_row_model(dataset)
        return cls(**dict(InputView.model_validate(FLOWS[dataset])), key=row.key(), row_schema=row.model_json_schema())


class ReceiptView(View):
    subject: str
    rows: int
    changed: bool = Field(description="False if it says nothing new, so that nothing is published")
    due: datetime = Field(description="Before any extension for an outage")


@router.get("")
def list_inputs() -> list[InputView]:
    return [InputView.model_validate(FLOWS[each]) for each in CATALOGUE]


@router.get("/{dataset}")
def show_input(dataset: str) -> InputSchemaView:
    return InputSchemaView.of(dataset)


@router.post("/{dataset}")
def send_input(
    dataset: str, body: InputBody, database: Db, actor: Annotated[str, require_role(Role.OPERATOR, Role.SETTLEMENT)]
) -> list[ReceiptView]:
    """Taken whole or not at all. It gives the reports that the rows went into. Role: operator or settlement."""
    known = database.query(lambda tx: RowContext(tx.now, register_repository.list_units(tx)))
    delivery = service.parse_input(dataset, body.rows, known)
    changed = database.commit(pass_on, delivery, actor=actor)
    return [
        ReceiptView(subject=subject, rows=len(rows), changed=subject in changed, due=FLOWS[dataset].deadline(at))
        for subject, (at, rows) in delivery.reports.items()
    ]
