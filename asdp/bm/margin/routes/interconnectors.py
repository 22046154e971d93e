"""Interconnectors."""

from fastapi import APIRouter

from asdp.bm.margin import interconnecting
from asdp.bm.margin.repository import interconnectors
from asdp.bm.margin.rules.links import Note
from asdp.bm.margin.schemas.interconnectors import LinkBody, NoteOnLinkBody
from asdp.bm.margin.schemas.margin import ShortName
from asdp.bm.register import editable
from asdp.bm.submissions.routes.views import Range
from asdp.core.web.dependencies import Admin, ConditionalWrite, Db, ETagRead, Operator

router = APIRouter(prefix="/bm/interconnectors", tags=["BM: interconnectors"])


class LinkView(LinkBody):
    name: str


@router.get("")
def list_interconnectors(database: Db) -> list[LinkView]:
    return [
        LinkView.model_validate(each, from_attributes=True) for each in database.query(interconnectors.every).values()
    ]


@router.get("/{name}")
def show_interconnector(name: ShortName, tagged: ETagRead) -> LinkView:
    with tagged.reading(thing := editable.interconnector(name)) as tx:
        thing.require(tx)
        return LinkView.model_validate(interconnectors.every(tx)[name], from_attributes=True)


@router.put("/{name}")
def put_interconnector(name: ShortName, body: LinkBody, edit: ConditionalWrite, actor: Admin) -> LinkView:
    """Role: admin."""
    with edit.writing(editable.interconnector(name)) as tx:
        interconnecting.put_link(tx, body.link(name), actor=actor)
    return LinkView(name=name, **dict(body))


@router.get("/{name}/notes")
def list_interconnector_notes(name: ShortName, span: Range, database: Db) -> list[Note]:
    return [each for each in database.query(interconnectors.notes, span) if each.link == name]


@router.post("/{name}/notes", status_code=201)
def add_interconnector_note(name: ShortName, body: NoteOnLinkBody, database: Db, actor: Operator) -> Note:
    """A capability for a time, of which the latest prevails, or advice to the external operator. Role: operator."""
    database.commit(interconnecting.note, note := body.note(name), actor=actor)
    return note
