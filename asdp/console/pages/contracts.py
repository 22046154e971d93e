"""Administration: contracts, and CSV imports."""

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console import editing, importing
from asdp.console.field_errors import about
from asdp.console.replies import dialog, done, page
from asdp.console.visits import Admin, Posted, Settlement
from asdp.core.auth.names import require_name
from asdp.core.errors import Refused
from asdp.core.files.imports import ImportKind
from asdp.core.web.values import Name
from asdp.stor.contracts import contracts_csv, editable, registration
from asdp.stor.contracts import removal as contract_removal
from asdp.stor.contracts.repository import contracts, providers
from asdp.stor.contracts.schemas import FLAT_FIELDS, ContractBody
from asdp.stor.rules.messages import ServiceType

router = APIRouter(prefix="/admin")


@router.get("/contracts")
def contracts_page(visit: Admin) -> Response:
    return page(visit, "admin/contracts.html", fixed=lambda tx: {"contracts": contracts.every(tx)})


@router.get("/contracts.csv")
def export_contracts(visit: Admin) -> Response:
    text = "".join(contracts_csv.written(visit.store.query(contracts.every)))
    headers = {"Content-Disposition": 'attachment; filename="contracts.csv"'}
    return Response(text.encode("utf-8-sig"), media_type="text/csv", headers=headers)  # Excel needs the BOM.


@router.get("/contract")
def contract_dialog(visit: Admin, edit: Name | None = None) -> Response:
    with visit.store.read() as tx:
        values, names = contracts.flat(contracts.get(tx, edit)) if edit else {}, list(providers.callback_usernames(tx))
        version = editing.version(tx, editable.contract(edit)) if edit else editing.EMPTY
    if not names:
        raise Refused("add a provider first: a contract belongs to one", reasons=["no_provider"])
    return dialog(
        "contract", edit=edit, values=values, providers=names, service_types=list(ServiceType), version=version
    )


@router.post("/contract")
def save_contract(visit: Admin, form: Posted) -> Response:
    with about("contract_id"):
        require_name(contract_id := form["edit"] or form["contract_id"].strip())
    contract = ContractBody.from_flat(form.filled(*FLAT_FIELDS)).contract(contract_id)
    with editing.saving(visit, form, editable.contract(contract_id), adding=not form["edit"]) as save:
        registration.put_contract(save.tx, contract, actor=visit.actor.name)
    return done(save.said(f"Contract {contract_id} is saved."), reload=True)


@router.post("/contracts/{contract_id}/remove")
def remove_contract(contract_id: Name, visit: Admin) -> Response:
    contract_removal.remove_contract(visit.store, contract_id, actor=visit.actor.name)
    return done(f"Contract {contract_id} is removed.", reload=True)


@router.get("/imports/{subject}")
def import_dialog(subject: ImportKind, visit: Settlement) -> Response:
    visit.actor.require(subject.role)
    return importing.import_dialog(visit, subject)


@router.post("/imports/{subject}")
async def import_csv(subject: ImportKind, visit: Settlement, dry_run: bool = False, previewed: str = "") -> Response:
    visit.actor.require(subject.role)
    return await importing.take_file(visit, subject, dry_run=dry_run, previewed=previewed)
