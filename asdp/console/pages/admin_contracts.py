"""Administration: the Contracts and Providers tabs, and CSV imports."""

from collections import Counter

from fastapi import APIRouter
from fastapi.responses import Response
from pydantic import TypeAdapter

from asdp.console import editing, responses
from asdp.console.dependencies import Admin, Settlement
from asdp.console.forms import PostedForm, errors_for_field
from asdp.console.responses import commit_or_ask, dialog, done, page
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid, Refused
from asdp.core.files.imports import ImportKind
from asdp.core.names import require_valid_name
from asdp.core.schemas import Name
from asdp.stor.contracts import csv_import
from asdp.stor.contracts import removal as contract_removal
from asdp.stor.contracts import service as contract_service
from asdp.stor.contracts.schemas import FLAT_FIELDS, ContractBody, Line, ProviderBody
from asdp.stor.rules.messages import ServiceType

router = APIRouter(prefix="/admin")


@router.get("/contracts")
def contracts_page(visit: Admin) -> Response:
    return page(visit, "admin/contracts.html", fixed=lambda tx: {"contracts": contract_service.list_contracts(tx)})


@router.get("/contracts.csv")
def export_contracts(visit: Admin) -> Response:
    text = "".join(csv_import.to_csv(visit.store.query(contract_service.list_contracts)))
    headers = {"Content-Disposition": 'attachment; filename="contracts.csv"'}
    return Response(text.encode("utf-8-sig"), media_type="text/csv", headers=headers)  # Excel needs the BOM.


@router.get("/contract")
def contract_dialog(visit: Admin, edit: Name | None = None) -> Response:
    with visit.store.read() as tx:
        values, names = (
            contract_service.flatten_contract(contract_service.get_contract(tx, edit)) if edit else {},
            list(contract_service.callback_usernames(tx)),
        )
        version = editing.version(tx, contract_service.editable_contract(edit)) if edit else editing.EMPTY_VERSION_FIELD
    if not names:
        raise Refused("add a provider first: a contract belongs to one", reasons=["no_provider"])
    return dialog(
        "contract", edit=edit, values=values, providers=names, service_types=list(ServiceType), version=version
    )


@router.post("/contract")
def save_contract(visit: Admin, form: PostedForm) -> Response:
    with errors_for_field("contract_id"):
        require_valid_name(contract_id := form["edit"] or form["contract_id"].strip())
    contract = ContractBody.from_flat(form.filled(*FLAT_FIELDS)).to_contract(contract_id)
    with editing.saving(visit, form, contract_service.editable_contract(contract_id), adding=not form["edit"]) as save:
        contract_service.put_contract(save.tx, contract, actor=visit.actor.name)
    return done(save.said(f"Contract {contract_id} is saved."), reload=True)


@router.post("/contracts/{contract_id}/remove")
def remove_contract(contract_id: Name, visit: Admin) -> Response:
    contract_removal.remove_contract(visit.store, contract_id, actor=visit.actor.name)
    return done(f"Contract {contract_id} is removed.", reload=True)


@router.get("/imports/{subject}")
def import_dialog(subject: ImportKind, visit: Settlement) -> Response:
    visit.actor.require(subject.role)
    return responses.import_dialog(visit, subject)


@router.post("/imports/{subject}")
async def import_csv(subject: ImportKind, visit: Settlement, dry_run: bool = False, previewed: str = "") -> Response:
    visit.actor.require(subject.role)
    return await responses.import_upload(visit, subject, dry_run=dry_run, previewed=previewed)


_FIELDS = tuple(ProviderBody.model_fields)
_SOME_OF_THEM = TypeAdapter(dict[str, Line])


@router.get("/providers")
def providers_page(visit: Admin) -> Response:
    def listed(tx: Transaction) -> dict[str, object]:
        held = Counter(contract.provider for contract in contract_service.list_contracts(tx))
        return {"providers": contract_service.callback_usernames(tx), "held": held}

    return page(visit, "admin/providers.html", fixed=listed)


@router.get("/provider")
def provider_dialog(visit: Admin, edit: Name | None = None) -> Response:
    if not edit:
        return dialog("provider", edit=None, callback_username="", version=editing.EMPTY_VERSION_FIELD)
    with visit.store.read() as tx:
        provider = contract_service.editable_provider(edit)
        callback_username, version = provider.require(tx)["callback_username"], editing.version(tx, provider)
    return dialog("provider", edit=edit, callback_username=callback_username, version=version)


@router.post("/provider")
def add_provider(visit: Admin, form: PostedForm) -> Response:
    with errors_for_field("username"):
        require_valid_name(username := form["username"].strip())
    body = ProviderBody.model_validate({name: form[name] for name in _FIELDS})
    credentials = contract_service.new_provider_credentials(
        visit.site.parts.database, visit.site.parts.secret_key, username, **dict(body)
    )
    with editing.saving(visit, form, contract_service.editable_provider(username), adding=True) as save:
        contract_service.put_provider(save.tx, username, credentials, actor=visit.actor.name)
    return done(f"Provider {username} is saved.", reload=True)


@router.post("/providers/{username}/passwords")
def rotate_passwords(username: Name, visit: Admin, form: PostedForm) -> Response:
    """One that is left empty stays as it is."""
    entered = _SOME_OF_THEM.validate_python({name: form[name] for name in _FIELDS if form[name]})
    if not entered:
        raise Invalid("give a new password")
    changes = contract_service.changed_provider_credentials(
        visit.site.parts.database, visit.site.parts.secret_key, username, **entered
    )
    with editing.saving(visit, form, contract_service.editable_provider(username)) as save:
        contract_service.change_credentials(save.tx, username, changes, actor=visit.actor.name)
    return done(save.said(f"The logins of {username} are saved, and apply at once."), reload=True)


@router.post("/providers/{username}/remove")
def remove_provider(username: Name, visit: Admin, form: PostedForm) -> Response:
    def command(tx: Transaction) -> Response:
        contract_removal.remove_provider(tx, username, actor=visit.actor.name)
        return done(f"Provider {username} is removed.", reload=True)

    return commit_or_ask(visit, form, command, question=f"Remove the provider {username}?", button="Remove")
