"""Make a form carry the values that it was opened with, and refuse a save that would overwrite any others."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from markupsafe import Markup
from pydantic import BaseModel

from asdp.console import change_text
from asdp.console.dependencies import RequestContext
from asdp.console.forms import Form
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable
from asdp.core.errors import Invalid, Stale
from asdp.core.monitoring import audit
from asdp.core.monitoring.audit import Values

_FIELDS_SHOWN = 20


class _ShownValues(BaseModel):
    """What a form has shown its user."""

    thing: str = ""
    values: Values | None = None


class SaveAgain(Stale):
    """A save is refused until the user has seen something. The form takes in `hidden`, so a second save succeeds."""

    def __init__(self, why: str, thing: Editable, values: Values | None) -> None:
        super().__init__(why)
        self.hidden = {"version": _ShownValues(thing=str(thing), values=values).model_dump_json()}


@dataclass
class SaveOutcome:
    """The transaction of a save, and whether the save changed anything."""

    tx: Transaction
    changed: bool = False
    """Known once the block has ended."""

    def message(self, if_changed: str) -> str:
        return if_changed if self.changed else "Nothing was changed."


def _hidden_field(shown: _ShownValues) -> Markup:
    return Markup('<input type="hidden" name="version" value="{}">').format(shown.model_dump_json())


EMPTY_VERSION_FIELD = _hidden_field(_ShownValues())


def version_field(tx: Transaction, thing: Editable | None) -> Markup:
    """Return the hidden field for a form that opens with this thing's values, or empty if there is no thing."""
    return _hidden_field(_ShownValues(thing=str(thing), values=thing.values(tx))) if thing else EMPTY_VERSION_FIELD


@contextmanager
def saving(ctx: RequestContext, form: Form, thing: Editable, *, adding: bool = False) -> Iterator[SaveOutcome]:
    """Open a transaction in which the thing is locked and checked. A form that is `adding` never replaces one."""
    with ctx.database.write() as tx, saving_in(tx, form, thing, adding=adding) as outcome:
        yield outcome


@contextmanager
def saving_in(tx: Transaction, form: Form, thing: Editable, *, adding: bool = False) -> Iterator[SaveOutcome]:
    """Do as `saving` does, in a transaction that is open already."""
    before = check_version(tx, form, thing, adding=adding)
    outcome = SaveOutcome(tx)
    yield outcome
    outcome.changed = thing.values(tx) != before


def check_version(tx: Transaction, form: Form, thing: Editable, *, adding: bool = False) -> Values | None:
    """Lock the thing and return its values. Raise `SaveAgain` if the form has not shown them."""
    stored = thing.locked_values(tx)
    if adding:
        thing.require_new(tx)
    if not form["version"]:
        return stored
    try:
        shown = _ShownValues.model_validate(json.loads(form["version"]))
    except (ValueError, RecursionError):
        raise Invalid("this form did not come from the console: open it again") from None
    if shown.thing == str(thing):
        if shown.values != stored:
            raise SaveAgain(_what_changed(thing, shown.values, stored), thing, stored)
    elif stored is not None:
        raise SaveAgain(_what_changed(thing, None, stored), thing, stored)
    elif warnings := thing.name_warnings(tx):
        raise SaveAgain(f"{warnings[0]} Nothing was saved. Change the name, or save again to have both", thing, None)
    return stored


def _what_changed(thing: Editable, shown: Values | None, stored: Values | None) -> str:
    if stored is None:
        return f"the {thing} was removed after you opened this form. Nothing was saved. Save again to add it back"
    fields = [" ".join(change) for change in change_text.describe_changes(**audit.difference(shown, stored))]
    listed = "; ".join(fields[:_FIELDS_SHOWN] + ["and more"] * (len(fields) > _FIELDS_SHOWN))
    if shown is None:
        return f"the {thing} exists already, with {listed}. Nothing was saved. Save again to replace it"
    return (
        f"the {thing} was changed after you opened this form: {listed}. "
        "Nothing was saved, and what you typed is kept. Check the form, and save again"
    )
