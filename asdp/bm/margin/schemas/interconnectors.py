"""Interconnectors, as people enter them."""

from typing import Self

from pydantic import Field, model_validator

from asdp.bm.margin.rules.links import Link, Note, NoteKind, User
from asdp.bm.margin.schemas.margin import Mw
from asdp.bm.register.schemas import UnitName
from asdp.core.web.values import Body, Text, Time


class UserBody(Body):
    production: UnitName
    consumption: UnitName


class LinkBody(Body):
    import_mw: Mw = Field(description="Its capability into Great Britain")
    export_mw: Mw
    users: list[UserBody] = Field(max_length=500)

    def link(self, name: str) -> Link:
        users = [User(each.production, each.consumption) for each in self.users]
        return Link(name=name, import_mw=self.import_mw, export_mw=self.export_mw, users=users)


class NoteOnLinkBody(Body):
    kind: NoteKind
    start: Time
    end: Time
    import_mw: Mw | None = None
    export_mw: Mw | None = None
    text: Text = ""

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.end <= self.start or any(each.second or each.microsecond for each in (self.start, self.end)):
            raise ValueError("give a start and a later end, in whole minutes")
        has_mw = (self.import_mw, self.export_mw) != (None, None)
        if self.kind is NoteKind.CAPABILITY and not has_mw:
            raise ValueError("give the capability in one direction or both")
        if self.kind is NoteKind.ADVICE and (has_mw or not self.text):
            raise ValueError("advice has a text, and no MW")
        return self

    def note(self, link: str) -> Note:
        return Note(link=link, **dict(self))
