"""Providers and contracts."""

from fastapi import APIRouter

from asdp.api.context import Admin, Platform, Store
from asdp.core.values import Name, View
from asdp.intake import passwords, removal
from asdp.intake.register import ContractBody, ProviderBody
from asdp.stor import registration
from asdp.stor.store import contracts, providers

router = APIRouter(tags=["Providers and contracts"])


class ProviderView(View):
    username: str
    callback_username: str


@router.get("/providers")
def list_providers(store: Store) -> list[ProviderView]:
    found = store.query(providers.callback_usernames)
    return [ProviderView(username=username, callback_username=callback) for username, callback in found.items()]


@router.put("/providers/{username}")
def put_provider(username: Name, body: ProviderBody, platform: Platform, actor: Admin) -> ProviderView:
    """Register a provider, or change its passwords. Neither can be read back. Role: admin."""
    credentials = passwords.provider_credentials(platform, username, body)
    platform.database.commit(registration.put_provider, username, credentials, actor=actor)
    return ProviderView(username=username, callback_username=body.callback_username)


@router.delete("/providers/{username}", status_code=204)
def remove_provider(username: Name, store: Store, actor: Admin) -> None:
    """Remove a provider that holds no contract and has no history, with its tokens and logins. Role: admin."""
    store.commit(removal.remove_provider, username, actor=actor)


@router.get("/contracts")
def list_contracts(store: Store) -> list[ContractBody]:
    return [ContractBody.of(contract) for contract in store.query(contracts.every)]


@router.get("/contracts/{contract_id}")
def show_contract(contract_id: Name, store: Store) -> ContractBody:
    return ContractBody.of(store.query(contracts.get, contract_id))


@router.put("/contracts/{contract_id}")
def put_contract(contract_id: Name, body: ContractBody, store: Store, actor: Admin) -> ContractBody:
    """Register or change a contract. A dispatch that has begun keeps the terms that it began with. Role: admin."""
    store.commit(registration.put_contract, body.contract(contract_id), actor=actor)
    return show_contract(contract_id, store)


@router.delete("/contracts/{contract_id}", status_code=204)
def remove_contract(contract_id: Name, store: Store, actor: Admin) -> None:
    """Remove a contract that has no history. To end any other, change its `end_date`. Role: admin."""
    removal.remove_contract(store, contract_id, actor=actor)
