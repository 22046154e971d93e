"""Administration: providers, and their passwords."""

from collections import Counter

from fastapi import APIRouter
from fastapi.responses import Response
from pydantic import TypeAdapter

from asdp.console import editing
from asdp.console.confirming import commit_or_ask
from asdp.console.field_errors import about
from asdp.console.replies import dialog, done, page
from asdp.console.visits import Admin, Posted
from asdp.core.auth import new_passwords
from asdp.core.auth.names import require_name
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.core.web.values import Name
from asdp.stor.contracts import editable, registration
from asdp.stor.contracts import removal as contract_removal
from asdp.stor.contracts.repository import contracts, providers
from asdp.stor.contracts.schemas import Line, ProviderBody

router = APIRouter(prefix="/admin")

_FIELDS = tuple(ProviderBody.model_fields)
_SOME_OF_THEM = TypeAdapter(dict[str, Line])


@router.get("/providers")
def providers_page(visit: Admin) -> Response:
    def listed(tx: Transaction) -> dict[str, object]:
        held = Counter(contract.provider for contract in contracts.every(tx))
        return {"providers": providers.callback_usernames(tx), "held": held}

    return page(visit, "admin/providers.html", fixed=listed)


@router.get("/provider")
def provider_dialog(visit: Admin, edit: Name | None = None) -> Response:
    if not edit:
        return dialog("provider", edit=None, callback_username="", version=editing.EMPTY)
    with visit.store.read() as tx:
        provider = editable.provider(edit)
        callback_username, version = provider.require(tx)["callback_username"], editing.version(tx, provider)
    return dialog("provider", edit=edit, callback_username=callback_username, version=version)


@router.post("/provider")
def add_provider(visit: Admin, form: Posted) -> Response:
    with about("username"):
        require_name(username := form["username"].strip())
    body = ProviderBody.model_validate({name: form[name] for name in _FIELDS})
    credentials = new_passwords.provider_credentials(visit.site.parts, username, body)
    with editing.saving(visit, form, editable.provider(username), adding=True) as save:
        registration.put_provider(save.tx, username, credentials, actor=visit.actor.name)
    return done(f"Provider {username} is saved.", reload=True)


@router.post("/providers/{username}/passwords")
def rotate_passwords(username: Name, visit: Admin, form: Posted) -> Response:
    """One that is left empty stays as it is."""
    entered = _SOME_OF_THEM.validate_python({name: form[name] for name in _FIELDS if form[name]})
    if not entered:
        raise Invalid("give a new password")
    changes = new_passwords.provider_changes(visit.site.parts, username, **entered)
    with editing.saving(visit, form, editable.provider(username)) as save:
        registration.change_credentials(save.tx, username, changes, actor=visit.actor.name)
    return done(save.said(f"The logins of {username} are saved, and apply at once."), reload=True)


@router.post("/providers/{username}/remove")
def remove_provider(username: Name, visit: Admin, form: Posted) -> Response:
    def command(tx: Transaction) -> Response:
        contract_removal.remove_provider(tx, username, actor=visit.actor.name)
        return done(f"Provider {username} is removed.", reload=True)

    return commit_or_ask(visit, form, command, question=f"Remove the provider {username}?", button="Remove")
