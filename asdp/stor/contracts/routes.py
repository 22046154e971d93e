"""The API for providers and contracts."""

from fastapi import APIRouter

from asdp.core.schemas import Name, View
from asdp.core.web.dependencies import Admin, Context, Db
from asdp.core.web.editing import Commit, ConditionalWrite, ETagRead, WithWarnings
from asdp.stor.contracts import removal, repository, service
from asdp.stor.contracts.schemas import ContractBody, ProviderBody

router = APIRouter(tags=["Providers and contracts"])


class ProviderView(View):
    username: str
    callback_username: str


class SavedProvider(WithWarnings, ProviderView):
    pass


class SavedContract(WithWarnings, ContractBody):
    pass


@router.get("/providers")
def list_providers(database: Db) -> list[ProviderView]:
    usernames = database.query(repository.callback_usernames)
    return [ProviderView(username=username, callback_username=callback) for username, callback in usernames.items()]


@router.get("/providers/{username}")
def show_provider(username: Name, etag: ETagRead) -> ProviderView:
    with etag.reading(editable := service.editable_provider(username)) as tx:
        return ProviderView(username=username, callback_username=editable.require(tx)["callback_username"])


@router.put("/providers/{username}", response_model_exclude_unset=True)
def put_provider(
    username: Name, body: ProviderBody, context: Context, edit: ConditionalWrite, actor: Admin
) -> SavedProvider:
    """Register a provider, or change its passwords. Neither password can be read back. Role: admin."""
    credentials = service.new_provider_credentials(context.database, context.secret_key, username, **dict(body))
    with edit.writing(service.editable_provider(username)) as tx:
        service.put_provider(tx, username, credentials, actor=actor)
    return SavedProvider(username=username, callback_username=body.callback_username, **edit.warnings_field)


@router.delete("/providers/{username}", status_code=204)
def remove_provider(username: Name, edit: ConditionalWrite, commit: Commit, actor: Admin) -> None:
    """Remove a provider that holds no contract and has no history, with its tokens and logins. Role: admin."""
    with edit.writing(service.editable_provider(username), commit) as tx:
        removal.remove_provider(tx, username, actor=actor)


@router.get("/contracts")
def list_contracts(database: Db) -> list[ContractBody]:
    return [ContractBody.from_contract(contract) for contract in database.query(repository.list_contracts)]


@router.get("/contracts/{contract_id}")
def show_contract(contract_id: Name, etag: ETagRead) -> ContractBody:
    with etag.reading(service.editable_contract(contract_id)) as tx:
        return ContractBody.from_contract(repository.get_contract(tx, contract_id))


@router.put("/contracts/{contract_id}", response_model_exclude_unset=True)
def put_contract(contract_id: Name, body: ContractBody, edit: ConditionalWrite, actor: Admin) -> SavedContract:
    """Register or change a contract. A dispatch that has begun keeps the terms that it began with. Role: admin."""
    with edit.writing(service.editable_contract(contract_id)) as tx:
        service.put_contract(tx, body.to_contract(contract_id), actor=actor)
        saved = SavedContract.from_contract(repository.get_contract(tx, contract_id))
        return saved.model_copy(update=edit.warnings_field)


@router.delete("/contracts/{contract_id}", status_code=204)
def remove_contract(contract_id: Name, database: Db, edit: ConditionalWrite, actor: Admin) -> None:
    """Remove a contract that has no history. To end any other, change its `end_date`. Role: admin."""
    removal.remove_contract(database, contract_id, actor=actor, check=edit.check)
