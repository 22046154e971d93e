"""Set up providers and contracts (section 2)."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import asdict, astuple, dataclass
from itertools import groupby
from urllib.parse import urlsplit

from asdp.core.auth import tokens, users
from asdp.core.auth.crypto import SecretKey, hash_password
from asdp.core.auth.login import Login
from asdp.core.auth.new_passwords import hash_login_password, require_long_enough
from asdp.core.auth.permissions import Role
from asdp.core.auth.suspensions import LoginKind
from asdp.core.concurrency.tasks import batched
from asdp.core.db import installation
from asdp.core.db.database import Database, Transaction
from asdp.core.db.versions import Editable, audited, password_version
from asdp.core.errors import Invalid, Refused
from asdp.core.monitoring import audit
from asdp.core.outbox import allowlist
from asdp.core.web.network import is_loopback
from asdp.decimals import format_decimal
from asdp.stor.availability import repository as availability_repository
from asdp.stor.availability import service as availability_service
from asdp.stor.awards import service as award_service
from asdp.stor.contracts import repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.contracts.repository import callback_usernames as callback_usernames
from asdp.stor.contracts.repository import find_contract as find_contract
from asdp.stor.contracts.repository import flatten_contract as flatten_contract
from asdp.stor.contracts.repository import get_contract as get_contract
from asdp.stor.contracts.repository import get_histories as get_histories
from asdp.stor.contracts.repository import get_history as get_history
from asdp.stor.contracts.repository import has_contracts as has_contracts
from asdp.stor.contracts.repository import list_contracts as list_contracts
from asdp.stor.contracts.repository import lock_contracts as lock_contracts
from asdp.stor.contracts.repository import telephones as telephones
from asdp.stor.contracts.repository import transferred_at as transferred_at
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.metering import repository as metering_repository
from asdp.stor.metering import service as metering_service
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.offer import effective_offer
from asdp.time.span import Span
from asdp.time.text import format_span

PROVIDERS_CHANGED = "providers"

_BATCH = 500


@dataclass(frozen=True, slots=True, kw_only=True)
class ProviderCredentials:
    """A provider's two logins as they are stored. Hashing is slow, so it is done before the transaction."""

    password_hash: str
    callback_username: str
    callback_password_sealed: str
    password_tag: str | None = None

    @classmethod
    def hash_and_encrypt(cls, secret_key: SecretKey, *, login: Login, callback: Login) -> "ProviderCredentials":
        return cls(
            password_hash=hash_password(login.password),
            password_tag=secret_key.password_tag(login),
            callback_username=callback.username,
            callback_password_sealed=secret_key.encrypt(callback.password),
        )


def change_credentials(tx: Transaction, username: str, changes: Mapping[str, str], *, actor: str) -> None:
    """Some of the fields of `ProviderCredentials`, so that one password can be rotated alone."""
    with audited(tx, editable_provider(username), actor=actor, action="provider.rotate"):
        _require_provider(username, repository.callback_usernames(tx))
        repository.update_credentials(tx, username, changes)
    tx.notify(PROVIDERS_CHANGED)


def put_provider(tx: Transaction, username: str, credentials: ProviderCredentials, *, actor: str) -> None:
    with audited(tx, editable_provider(username), actor=actor, action="provider.put"):
        repository.save_provider(tx, username, asdict(credentials))
    tx.notify(PROVIDERS_CHANGED)


def create_user(
    tx: Transaction, name: str, role: Role, password_hash: str, *, provider: str | None, actor: str
) -> None:
    if provider is not None:
        _require_provider(provider, repository.callback_usernames(tx))
    users.create(tx, name, role, password_hash, party=provider, actor=actor)


def set_user_role(tx: Transaction, name: str, role: Role, *, provider: str | None, actor: str) -> None:
    if provider is not None:
        _require_provider(provider, repository.callback_usernames(tx))
    users.set_role(tx, name, role, party=provider, actor=actor)


def create_token(tx: Transaction, name: str, role: Role, *, provider: str | None, actor: str) -> str:
    if provider is not None:
        _require_provider(provider, repository.callback_usernames(tx))
    return tokens.create(tx, name, role, party=provider, actor=actor)


def put_contract(tx: Transaction, contract: Contract, *, actor: str) -> None:
    repository.lock_register(tx)
    before = repository.find_contract(tx, contract.id, lock=True)
    validate_contract(tx, contract, before, known_providers=repository.callback_usernames(tx))
    save_contracts(tx, [contract], {contract.id: before} if before else {}, actor=actor)


def validate_contract(
    tx: Transaction, contract: Contract, before: Contract | None, *, known_providers: Container[str]
) -> None:
    _require_provider(contract.provider, known_providers)
    allowed = allowlist.parse_allowlist(installation.get_callback_allowlist(tx))
    for host in {urlsplit(url).hostname or "" for url in astuple(contract.urls)}:
        if not allowed.may_allow(host):
            raise Invalid(f"the platform may not call {host!r}: ASDP_CALLBACK_ALLOW says which hosts it may")
    _require_tls(tx, contract, before)
    ends_now = before and tx.now in before.term and tx.now not in contract.term
    if ends_now and dispatch_service.get_unit(tx, contract.id).active_dispatch:
        why = f"{contract.id} is dispatched, so its term must go on covering today: cease it first"
        raise Refused(why, reasons=["active_dispatch"])
    if before and (before.provider != contract.provider or contract.prequalified_mw < before.prequalified_mw):
        _check_change(tx, before, contract)


def save_contracts(tx: Transaction, checked: Sequence[Contract], before: Mapping[str, Contract], *, actor: str) -> None:
    """`before` holds those that exist, locked."""
    metering_repository.lock_meters(tx, before.keys())  # All at once, in the order in which readings lock them.
    for batch in batched(checked, _BATCH):
        transferred = [each.id for each in batch if before.get(each.id, each).provider != each.provider]
        _attend_to_timers(tx, [before[each.id] for each in batch if each.id in before])
        repository.save_contracts(tx, batch, transferred=transferred)
        repository.add_versions(tx, [each for each in batch if _tenure(before.get(each.id)) != _tenure(each)])
        metering_repository.add_meters(tx, [each.id for each in batch])
        metering_repository.clear_last_readings(tx, transferred)  # It was the last provider's to know.
        metering_service.close_missing_file_alarms(tx, transferred)
        _attend_to_timers(tx, batch)
        for each in batch:
            old = repository.editable_values(before[each.id]) if each.id in before else None
            audit.record_change(
                tx, old, repository.editable_values(each), actor=actor, action="contract.put", subject=each.id
            )


def _tenure(contract: Contract | None) -> tuple[str, Span] | None:
    return (contract.provider, contract.term) if contract else None


def _require_provider(username: str, known: Container[str]) -> None:
    if username not in known:
        raise Invalid(f"there is no provider {username!r}: register it first")


def _require_tls(tx: Transaction, contract: Contract, before: Contract | None) -> None:
    """On a live store, refuse a new or changed URL to which the callback password would travel in clear.

    A contract that passes to another provider would send another password, so all its URLs count as new.
    """
    stored = asdict(before.urls) if before and before.provider == contract.provider else {}
    for name, url in asdict(contract.urls).items():
        parts = urlsplit(url)
        exposed = url != stored.get(name) and parts.scheme != "https" and not is_loopback(parts.hostname or "")
        if exposed and not installation.is_sandbox(tx) and not installation.allows_plain_callbacks(tx):
            raise Invalid(
                f"the {name} URL would send the callback password in clear to {parts.hostname}: use https://, "
                "or start the platform with ASDP_ALLOW_PLAIN_CALLBACKS=true if that network is private"
            )


def _check_change(tx: Transaction, before: Contract, after: Contract) -> None:
    """Nobody may be dispatched on an offer that they did not make, or could not make now."""
    unit, transferred = dispatch_service.get_unit(tx, before.id), before.provider != after.provider
    if transferred and unit.active_dispatch:
        why = f"{before.id} cannot pass to another provider while it is dispatched"
        raise Refused(why, reasons=["active_dispatch"])
    if transferred and (day := metering_service.awaited_file_day(tx, before.id)):
        why = f"{before.id} cannot pass to another provider until its metering file for {day} is in, or overdue"
        raise Refused(why, reasons=["awaited_file"])
    ahead = availability_repository.list_declarations(
        tx, Span(unit.window.start, max(before.term.end, after.term.end)), before.id
    )
    for span, declared in groupby((each for _, each in ahead), lambda each: Span(each.window_start, each.window_end)):
        if transferred:
            why = f"{before.id} cannot pass to another provider until its window {format_span(span)} has ended"
            raise Refused(why, reasons=["standing_declaration"])
        if (mw := effective_offer(declared).mw) and mw > after.prequalified_mw:
            why = f"{before.id} has declared {format_decimal(mw)} MW for {format_span(span)}, which is above the new limit"
            raise Refused(why, reasons=["standing_declaration"])


def _attend_to_timers(tx: Transaction, locked: Sequence[Contract]) -> None:
    if locked:
        availability_service.close_gates(tx, locked)
        award_service.review_alarms(tx, locked)
        metering_service.check_file_deadlines(tx, locked)
        metering_service.review_heartbeats(tx, locked)


def editable_provider(username: str) -> Editable:
    def read(tx: Transaction) -> dict[str, object] | None:
        if (stored := repository.find_credentials(tx, username)) is None:
            return None
        return {
            "password": password_version(stored["password_hash"]),
            "callback_username": stored["callback_username"],
            "callback_password": password_version(stored["callback_password_sealed"]),
        }

    return Editable(
        kind="provider", name=username, lock=repository.lock_providers, read=read, names=repository.callback_usernames
    )


def editable_contract(contract_id: str) -> Editable:
    def read(tx: Transaction) -> dict[str, object] | None:
        found = repository.find_contract(tx, contract_id)
        return repository.editable_values(found) if found else None

    return Editable(
        kind="contract", name=contract_id, lock=repository.lock_register, read=read, names=repository.list_contract_ids
    )


def new_provider_credentials(
    database: Database, secret_key: SecretKey, username: str, **entered: str
) -> ProviderCredentials:
    return ProviderCredentials(**changed_provider_credentials(database, secret_key, username, **entered))


def changed_provider_credentials(
    database: Database,
    secret_key: SecretKey,
    username: str,
    *,
    password: str = "",
    callback_username: str = "",
    callback_password: str = "",
) -> dict[str, str]:
    """Return the fields of a provider's `Credentials` for whichever of these are given."""
    stored = database.query(contract_repository.find_credentials, username) or {}
    changes = {"callback_username": callback_username} if callback_username else {}
    if password:
        login = Login(username, password)
        changes["password_hash"] = hash_login_password(database, LoginKind.PROVIDER, login, stored.get("password_hash"))
        changes["password_tag"] = secret_key.password_tag(login)
    if callback_password:
        sealed = stored.get("callback_password_sealed")
        if not sealed or not secret_key.decrypts_to(sealed, callback_password):
            require_long_enough(database, callback_password, field="callback_password")
            sealed = secret_key.encrypt(callback_password)
        changes["callback_password_sealed"] = sealed
    return changes
