"""Administration: providers, and their passwords."""

from collections import Counter

from fastapi import APIRouter
from fastapi.responses import Response
from pydantic import TypeAdapter

from asdp.console.replies import dialog, done, page
from asdp.console.visits import Admin, Posted
from asdp.core.database import Transaction
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.login import Login
from asdp.core.names import require_name
from asdp.core.passwords import hash_password
from asdp.core.values import Name
from asdp.intake import passwords, removal
from asdp.intake.register import Line, ProviderBody
from asdp.stor import registration
from asdp.stor.store import contracts, providers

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
    known = visit.store.query(providers.callback_usernames)
    if edit and edit not in known:
        raise NotFound(f"there is no provider {edit!r}")
    return dialog("provider", edit=edit, callback_username=known[edit] if edit else "")


@router.post("/provider")
def add_provider(visit: Admin, form: Posted) -> Response:
    require_name(username := form["username"].strip())
    body = ProviderBody.model_validate({name: form[name] for name in _FIELDS})
    credentials = passwords.provider_credentials(visit.site.parts, username, body)
    with visit.store.write() as tx:
        if providers.password_hash(tx, username):
            raise Refused(f"there is a provider {username!r} already", reasons=["name_taken"])
        registration.put_provider(tx, username, credentials, actor=visit.actor.name)
    return done(f"Provider {username} is saved.", reload=True)


@router.post("/providers/{username}/passwords")
def rotate_passwords(username: Name, visit: Admin, form: Posted) -> Response:
    """One that is left empty stays as it is."""
    changes = _SOME_OF_THEM.validate_python({name: form[name] for name in _FIELDS if form[name]})
    if not changes:
        raise Invalid("give a new password")
    password, callback_password = changes.pop("password", None), changes.pop("callback_password", None)
    passwords.check_provider(visit.site.parts, username, password=password, callback_password=callback_password)
    if password:
        changes["password_hash"] = hash_password(password)
        changes["password_tag"] = visit.site.parts.vault.password_tag(Login(username, password))
    if callback_password:
        changes["callback_password_sealed"] = visit.site.parts.vault.seal(callback_password)
    visit.store.commit(registration.change_credentials, username, changes, actor=visit.actor.name)
    return done(f"The logins of {username} are saved, and apply at once.", reload=True)


@router.post("/providers/{username}/remove")
def remove_provider(username: Name, visit: Admin) -> Response:
    visit.store.commit(removal.remove_provider, username, actor=visit.actor.name)
    return done(f"Provider {username} is removed.", reload=True)
