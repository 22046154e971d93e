"""Administration: the Contracts and Providers tabs, and CSV imports."""

from collections import Counter
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import TypeAdapter

from asdp.console import editing, responses
from asdp.console.dependencies import Admin, RequestContext, Settlement
from asdp.console.forms import PostedForm, errors_for_field
from asdp.console.live_updates import Fragments
from asdp.console.paged_lists import ListView, MacroRow, put_macro_rows
from asdp.console.responses import commit_or_ask, dialog, done, page
from asdp.core.db.database import Transaction
from asdp.core.db.derived import keep
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.files.imports import CsvImport
from asdp.core.names import require_valid_name
from asdp.core.schemas import Line, Name
from asdp.stor.contracts import csv_import
from asdp.stor.contracts import removal as contract_removal
from asdp.stor.contracts import service as contract_service
from asdp.stor.contracts.schemas import FLAT_FIELDS, ContractBody, ProviderBody
from asdp.stor.rules.messages import ServiceType

router = APIRouter(prefix="/admin")

_PROVIDER_FIELDS = tuple(ProviderBody.model_fields)
_CREDENTIALS = TypeAdapter(dict[str, Line])


@router.get("/contracts")
def contracts_page(ctx: Admin, view: Annotated[ListView, Query()]) -> Response:
    def fill(tx: Transaction, live: Fragments) -> None:
        put_macro_rows(live, "contracts", view, keep(tx, _list_contract_rows))

    return page(ctx, "admin/contracts.html", fragments=fill)


def _list_contract_rows(tx: Transaction) -> list[MacroRow]:
    return [MacroRow.of_contract(contract, "contracts.row") for contract in contract_service.list_contracts(tx)]


@router.get("/contracts.csv")
def export_contracts(ctx: Admin) -> Response:
    text = "".join(csv_import.to_csv(ctx.database.query(contract_service.list_contracts)))
    headers = {"Content-Disposition": 'attachment; filename="contracts.csv"'}
    return Response(text.encode("utf-8-sig"), media_type="text/csv", headers=headers)  # Excel needs the BOM.


@router.get("/contract")
def contract_dialog(ctx: Admin, edit: Name | None = None) -> Response:
    with ctx.database.read() as tx:
        values = contract_service.flatten_contract(contract_service.get_contract(tx, edit)) if edit else {}
        names = list(contract_service.callback_usernames(tx))
        version = editing.version_field(tx, contract_service.editable_contract(edit) if edit else None)
    if not names:
        raise Refused("add a provider first: a contract belongs to one", reasons=["no_provider"])
    return dialog(
        "contract", edit=edit, values=values, providers=names, service_types=list(ServiceType), version=version
    )


@router.post("/contract")
def save_contract(ctx: Admin, form: PostedForm) -> Response:
    contract_id = form["edit"] or form["contract_id"].strip()
    with errors_for_field("contract_id"):
        require_valid_name(contract_id)
    contract = ContractBody.from_flat(form.filled(*FLAT_FIELDS)).to_contract(contract_id)
    with editing.saving(ctx, form, contract_service.editable_contract(contract_id), adding=not form["edit"]) as save:
        contract_service.put_contract(save.tx, contract, actor=ctx.actor.name)
    return done(save.message(f"Contract {contract_id} is saved."), reload=True)


@router.post("/contracts/{contract_id}/remove")
def remove_contract(contract_id: Name, ctx: Admin) -> Response:
    contract_removal.remove_contract(ctx.database, contract_id, actor=ctx.actor.name)
    return done(f"Contract {contract_id} is removed.", reload=True)


@router.get("/imports/{subject}")
def import_dialog(subject: str, ctx: Settlement) -> Response:
    return responses.import_dialog(ctx, _import_kind(ctx, subject))


@router.post("/imports/{subject}")
async def import_csv(subject: str, ctx: Settlement, dry_run: bool = False, previewed: str = "") -> Response:
    return await responses.import_upload(ctx, _import_kind(ctx, subject), dry_run=dry_run, previewed=previewed)


def _import_kind(ctx: RequestContext, name: str) -> CsvImport:
    """Return a kind of import, if there is one of that name and the user may use it."""
    if (kind := ctx.markets.csv_imports.get(name)) is None:
        raise NotFound("there is no such kind of import")
    ctx.actor.require(kind.role)
    return kind


@router.get("/providers")
def providers_page(ctx: Admin) -> Response:
    def values(tx: Transaction) -> dict[str, object]:
        counts = Counter(contract.provider for contract in contract_service.list_contracts(tx))
        return {"providers": contract_service.callback_usernames(tx), "contract_counts": counts}

    return page(ctx, "admin/providers.html", values=values)


@router.get("/provider")
def provider_dialog(ctx: Admin, edit: Name | None = None) -> Response:
    if not edit:
        return dialog("provider", edit=None, callback_username="", version=editing.EMPTY_VERSION_FIELD)
    with ctx.database.read() as tx:
        provider = contract_service.editable_provider(edit)
        username = provider.require(tx)["callback_username"]
        return dialog("provider", edit=edit, callback_username=username, version=editing.version_field(tx, provider))


@router.post("/provider")
def add_provider(ctx: Admin, form: PostedForm) -> Response:
    username = form["username"].strip()
    with errors_for_field("username"):
        require_valid_name(username)
    body = ProviderBody.model_validate({name: form[name] for name in _PROVIDER_FIELDS})
    credentials = contract_service.new_provider_credentials(
        ctx.database, ctx.state.app.secret_key, username, **dict(body)
    )
    with editing.saving(ctx, form, contract_service.editable_provider(username), adding=True) as save:
        contract_service.put_provider(save.tx, username, credentials, actor=ctx.actor.name)
    return done(f"Provider {username} is saved.", reload=True)


@router.post("/providers/{username}/passwords")
def rotate_passwords(username: Name, ctx: Admin, form: PostedForm) -> Response:
    """Change a provider's logins. A field that is left empty stays as it is."""
    entered = _CREDENTIALS.validate_python({name: form[name] for name in _PROVIDER_FIELDS if form[name]})
    if not entered:
        raise Invalid("give a new password")
    changes = contract_service.changed_provider_credentials(ctx.database, ctx.state.app.secret_key, username, **entered)
    with editing.saving(ctx, form, contract_service.editable_provider(username)) as save:
        contract_service.change_credentials(save.tx, username, changes, actor=ctx.actor.name)
    return done(save.message(f"The logins of {username} are saved, and apply at once."), reload=True)


@router.post("/providers/{username}/remove")
def remove_provider(username: Name, ctx: Admin, form: PostedForm) -> Response:
    def command(tx: Transaction) -> Response:
        contract_removal.remove_provider(tx, username, actor=ctx.actor.name)
        return done(f"Provider {username} is removed.", reload=True)

    return commit_or_ask(ctx, form, command, question=f"Remove the provider {username}?", button="Remove")
