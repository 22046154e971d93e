"""Register and change providers and contracts (section 2), and the users and tokens that belong to a provider."""

import secrets
from collections.abc import Collection, Container, Iterator, Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, replace
from datetime import datetime
from functools import partial
from itertools import chain, groupby
from urllib.parse import urlsplit

from asdp.core.auth import tokens, users
from asdp.core.auth.crypto import SecretKey, hash_password
from asdp.core.auth.login import Login
from asdp.core.auth.new_passwords import hash_login_password, require_long_enough
from asdp.core.auth.permissions import Role
from asdp.core.auth.suspensions import LoginKind
from asdp.core.concurrency.tasks import batched
from asdp.core.db import installation, staging
from asdp.core.db.database import Database, Transaction
from asdp.core.db.follow_ups import FollowUp
from asdp.core.db.staging import Plan, Step
from asdp.core.db.versions import Editable, audited, password_version
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.monitoring import audit
from asdp.core.outbox import allowlist
from asdp.core.web.network import is_loopback
from asdp.decimals import format_decimal
from asdp.stor.availability import repository as availability_repository
from asdp.stor.availability import service as availability_service
from asdp.stor.awards import service as award_service
from asdp.stor.contracts import repository
from asdp.stor.contracts.repository import callback_usernames as callback_usernames
from asdp.stor.contracts.repository import find_contract as find_contract
from asdp.stor.contracts.repository import flatten_contract as flatten_contract
from asdp.stor.contracts.repository import get_contract as get_contract
from asdp.stor.contracts.repository import get_histories as get_histories
from asdp.stor.contracts.repository import get_history as get_history
from asdp.stor.contracts.repository import has_contracts as has_contracts
from asdp.stor.contracts.repository import list_contracts as list_contracts
from asdp.stor.contracts.repository import list_transfer_times as list_transfer_times
from asdp.stor.contracts.repository import lock_contracts as lock_contracts
from asdp.stor.contracts.repository import telephones as telephones
from asdp.stor.contracts.repository import transferred_at as transferred_at
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.metering import repository as metering_repository
from asdp.stor.metering import service as metering_service
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.offer import effective_offer
from asdp.time.span import LONG_AGO, MINUTE, Span
from asdp.time.text import format_span

PROVIDERS_CHANGED = "providers"

_BATCH = 50
_VALIDATED_AT_ONCE = 5
_AUDITED_AT_ONCE = 500
_MATCHES_NO_PASSWORD = "none"


@dataclass(frozen=True, slots=True, kw_only=True)
class ProviderCredentials:
    """A provider's two logins as they are stored. Hashing is slow, so it is done before the transaction."""

    password_hash: str
    callback_username: str
    callback_password_sealed: str
    password_tag: str | None = None

    @classmethod
    def hash_and_encrypt(cls, secret_key: SecretKey, *, login: Login, callback: Login) -> "ProviderCredentials":
        """Return the stored form of two logins, with no check of their strength. It is for made-up providers."""
        return cls(**_credential_fields(secret_key, login, callback))


def new_provider_credentials(
    database: Database, secret_key: SecretKey, username: str, **entered: str
) -> ProviderCredentials:
    """Validate a provider's password and callback login, and return their stored form."""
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
    """Validate whichever of these are given, and return their fields of `ProviderCredentials`.

    A password that is entered again unchanged keeps its stored form, so that it is not audited as a change.
    """
    stored = database.query(repository.find_credentials, username) or {}
    login, callback = Login(username, password), Login(callback_username, callback_password)
    password_hash = password and hash_login_password(database, LoginKind.PROVIDER, login, stored.get("password_hash"))
    encrypted = stored.get("callback_password_sealed", "")
    if callback_password and not (encrypted and secret_key.decrypts_to(encrypted, callback_password)):
        require_long_enough(database, callback_password, field="callback_password")
        encrypted = ""
    return _credential_fields(secret_key, login, callback, password_hash=password_hash, encrypted=encrypted)


def _credential_fields(
    secret_key: SecretKey, login: Login, callback: Login, *, password_hash: str = "", encrypted: str = ""
) -> dict[str, str]:
    """Return the stored form of each part that is not blank, reusing a hash or an encryption if one is given."""
    fields = {"callback_username": callback.username} if callback.username else {}
    if login.password:
        fields["password_hash"] = password_hash or hash_password(login.password)
        fields["password_tag"] = secret_key.password_tag(login)
    if callback.password:
        fields["callback_password_sealed"] = encrypted or secret_key.encrypt(callback.password)
    return fields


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


def change_credentials(tx: Transaction, username: str, changes: Mapping[str, str], *, actor: str) -> None:
    """Change some fields of a provider's `ProviderCredentials`, so that one password can be rotated alone."""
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
    _require_provider_if_given(tx, provider)
    users.create(tx, name, role, password_hash, party=provider, actor=actor)


def set_user_role(tx: Transaction, name: str, role: Role, *, provider: str | None, actor: str) -> None:
    _require_provider_if_given(tx, provider)
    users.set_role(tx, name, role, party=provider, actor=actor)


def create_token(tx: Transaction, name: str, role: Role, *, provider: str | None, actor: str) -> str:
    _require_provider_if_given(tx, provider)
    return tokens.create(tx, name, role, party=provider, actor=actor)


def visible_from(tx: Transaction, contract_id: str, party: str | None) -> datetime:
    """Return the earliest time in a contract's history that a provider may see. None stands for staff, who see it all.

    A provider sees a contract only while it holds it, and from when it took it on. Any other is `NotFound`.
    """
    contract = find_contract(tx, contract_id)
    if contract is None or party not in (None, contract.provider):
        raise NotFound(f"there is no contract {contract_id!r}")
    return (transferred_at(tx, contract_id) if party else None) or LONG_AGO


def editable_contract(contract_id: str) -> Editable:
    def read(tx: Transaction) -> dict[str, object] | None:
        contract = repository.find_contract(tx, contract_id)
        return repository.editable_values(contract) if contract else None

    return Editable(
        kind="contract", name=contract_id, lock=repository.lock_register, read=read, names=repository.list_contract_ids
    )


def put_contract(tx: Transaction, contract: Contract, *, actor: str) -> None:
    repository.lock_register(tx)
    before = repository.find_contract(tx, contract.id, lock=True)
    validate_contract(tx, contract, before, known_providers=repository.callback_usernames(tx))
    save_contracts(tx, [contract], {contract.id: before} if before else {}, actor=actor)


def validate_contract(
    tx: Transaction, contract: Contract, before: Contract | None, *, known_providers: Container[str]
) -> None:
    """Raise `Invalid` or `Refused` if the contract cannot be saved. `before` is the stored contract, if any."""
    _require_provider(contract.provider, known_providers)
    if any(astuple(contract.urls)) or before is None or before.is_set_up:
        _validate_urls(tx, contract, before)
    if before and _depends_on_unit(before, contract):
        _validate_against_unit(tx, before, contract)


def _validate_urls(tx: Transaction, contract: Contract, before: Contract | None) -> None:
    if blank := [name for name, url in asdict(contract.urls).items() if not url]:
        raise Invalid(f"urls.{blank[0]}: it is blank, and {contract.id} needs all four URLs")
    if not repository.get_callback_login(tx, contract.provider)[1]:
        raise Invalid(f"the provider {contract.provider} has no callback password yet: set its passwords first")
    allowed = tx.cached(allowlist, lambda: allowlist.parse_allowlist(installation.get_callback_allowlist(tx)))
    for host in {urlsplit(url).hostname or "" for url in astuple(contract.urls)}:
        if not allowed.may_allow(host):
            raise Invalid(f"the platform may not call {host!r}: ASDP_CALLBACK_ALLOW says which hosts it may")
    _require_tls(tx, contract, before)


def _depends_on_unit(before: Contract, after: Contract) -> bool:
    """Return True if the unit's dispatches or declarations could forbid the change."""
    return _is_new_version(before, after) or after.prequalified_mw < before.prequalified_mw


def _validate_against_unit(tx: Transaction, before: Contract, contract: Contract) -> None:
    ends_now = tx.now in before.term and tx.now not in contract.term
    if ends_now and dispatch_service.get_unit(tx, contract.id).active_dispatch:
        why = f"{contract.id} is dispatched, so its term must go on covering today: cease it first"
        raise Refused(why, reasons=["active_dispatch"])
    if before.provider != contract.provider or contract.prequalified_mw < before.prequalified_mw:
        _validate_change(tx, before, contract)


def save_contracts(
    tx: Transaction, contracts: Sequence[Contract], before: Mapping[str, Contract], *, actor: str
) -> None:
    """Store contracts that have been validated. `before` holds those that exist already, which must be locked."""
    plan_changes(tx, contracts, before, actor=actor).run(tx)


def plan_changes(tx: Transaction, contracts: Sequence[Contract], before: Mapping[str, Contract], *, actor: str) -> Plan:
    """Return the plan that stores and audits validated contracts. `before` holds those that exist already."""
    now, is_sqlite = tx.now, tx.is_sqlite
    added = [new for new in contracts if new.id not in before]
    changed = {new.id: new for new in contracts if new.id in before}
    transferred = {key for key, new in changed.items() if before[key].provider != new.provider}
    new_versions = [new.id for new in contracts if _is_new_version(before.get(new.id), new)]
    add, change = (repository.prepare_save(part, is_sqlite=is_sqlite) for part in (added, list(changed.values())))
    check = _Recheck(tx, {key: new for key, new in changed.items() if _depends_on_unit(before[key], new)})

    def steps() -> Iterator[Step]:
        yield from (partial(_follow_old_terms, ids) for ids in batched(sorted(changed), _BATCH))
        yield from check.steps()
        for batch in batched(contracts, _AUDITED_AT_ONCE):
            details = {new.id: _difference(before.get(new.id), new) for new in batch if before.get(new.id) != new}
            yield audit.prepare_entries(details, actor=actor, action="contract.put", at=now, is_sqlite=is_sqlite)

    def commit(tx: Transaction, import_id: int | None) -> None:
        if not {new.provider for new in contracts}.issubset(repository.callback_usernames(tx)):
            raise staging.Outdated
        add(tx)
        metering_repository.add_meters(tx, [new.id for new in added])
        repository.lock_rows(tx, changed)  # As late as can be, since a cease would wait for them.
        metering_repository.lock_heartbeats(tx, changed)
        if transferred:
            tx.refresh_now()  # Or the new provider could see a message that was taken during the wait for those locks.
        check.at_commit(tx, import_id)
        change(tx)
        repository.mark_transferred(tx, transferred)
        repository.add_versions(tx, new_versions)
        metering_repository.clear_last_readings(tx, transferred)  # The new provider may not see the old one's reading.
        staging.count_change(tx, repository.TOPIC)

    ids = sorted(new.id for new in contracts)
    batches = [{key: key in transferred for key in batch} for batch in batched(ids, _BATCH)]
    return Plan(steps=steps(), commit=commit, follow_up=FOLLOW_UP, follow_up_batches=batches)


def plan_placeholders(
    tx: Transaction, contracts: Sequence[Contract], new_providers: Sequence[str], *, actor: str
) -> Plan:
    """Return the plan that adds contracts with no URLs, and providers that can neither sign in nor be called."""
    plan = plan_changes(tx, contracts, {}, actor=actor)
    credentials = ProviderCredentials(
        password_hash=hash_password(secrets.token_urlsafe()),
        password_tag=_MATCHES_NO_PASSWORD,
        callback_username="asdp",
        callback_password_sealed="",
    )
    details = dict.fromkeys(new_providers, audit.difference(None, {"callback_username": credentials.callback_username}))
    record = audit.prepare_entries(details, actor=actor, action="provider.put", at=tx.now, is_sqlite=tx.is_sqlite)

    def commit(tx: Transaction, import_id: int | None) -> None:
        repository.lock_providers(tx)
        if repository.get_password_hashes(tx, new_providers):
            raise staging.Outdated
        repository.add_providers(tx, new_providers, asdict(credentials))
        tx.notify(PROVIDERS_CHANGED)
        plan.commit(tx, import_id)

    return replace(plan, steps=chain([record], plan.steps), commit=commit)


class _Recheck:
    """Validates again the changes that a unit's dispatches or declarations could forbid, since a plan holds no lock.

    Each is checked under its lock, which waits for any message that was being stored as the plan was made. So the
    commit need check only the units that have declared or been dispatched since.
    """

    def __init__(self, tx: Transaction, changed: Mapping[str, Contract]) -> None:
        self._changed = changed
        self._planned_at = tx.now
        self._last_declaration = availability_repository.last_declaration_id(tx)

    def steps(self) -> Iterator[Step]:
        return (partial(self._validate, ids) for ids in batched(sorted(self._changed), _VALIDATED_AT_ONCE))

    def at_commit(self, tx: Transaction, import_id: int | None) -> None:
        active = availability_repository.contracts_declared_after(tx, self._last_declaration)
        active |= dispatch_repository.contracts_dispatched_since(tx, self._planned_at - MINUTE)
        self._validate(active.intersection(self._changed), tx, import_id)

    def _validate(self, ids: Collection[str], tx: Transaction, import_id: int | None) -> None:
        if import_id and ids:  # Outside an import, the locks have been held since the first validation.
            try:
                for stored in repository.lock_contracts(tx, ids):
                    _validate_against_unit(tx, stored, self._changed[stored.id])
            except Refused:
                raise staging.Outdated from None  # The next plan says which row is at fault.


def _difference(old: Contract | None, new: Contract) -> object:
    return audit.difference(repository.editable_values(old) if old else None, repository.editable_values(new))


def _follow_old_terms(contract_ids: Collection[str], tx: Transaction, _: int | None) -> None:
    _run_timers(tx, repository.lock_contracts(tx, contract_ids))


def _follow_new_terms(tx: Transaction, transferred_by_id: Mapping[str, bool]) -> None:
    locked = repository.lock_contracts(tx, transferred_by_id.keys())
    metering_service.close_missing_file_alarms(tx, [key for key, passed in transferred_by_id.items() if passed])
    _run_timers(tx, locked)


FOLLOW_UP = FollowUp("contracts", _follow_new_terms)


def _is_new_version(old: Contract | None, new: Contract) -> bool:
    return old is None or (old.provider, old.term) != (new.provider, new.term)


def _require_provider_if_given(tx: Transaction, username: str | None) -> None:
    if username is not None:
        _require_provider(username, repository.callback_usernames(tx))


def _require_provider(username: str, known: Container[str]) -> None:
    if username not in known:
        raise Invalid(f"there is no provider {username!r}: register it first")


def _require_tls(tx: Transaction, contract: Contract, before: Contract | None) -> None:
    """On a live platform, refuse a new or changed URL to which the callback password would travel in clear.

    A contract that passes to another provider would send another password, so all its URLs count as new.
    """
    stored = asdict(before.urls) if before and before.provider == contract.provider else {}
    for name, url in asdict(contract.urls).items():
        parts = urlsplit(url)
        exposed = url != stored.get(name) and parts.scheme != "https" and not is_loopback(parts.hostname or "")
        if exposed and not tx.cached(_allows_plain_urls, partial(_allows_plain_urls, tx)):
            raise Invalid(
                f"the {name} URL would send the callback password in clear to {parts.hostname}: use https://, "
                "or start the platform with ASDP_ALLOW_PLAIN_CALLBACKS=true if that network is private"
            )


def _allows_plain_urls(tx: Transaction) -> bool:
    return installation.is_sandbox(tx) or installation.allows_plain_callbacks(tx)


def _validate_change(tx: Transaction, before: Contract, after: Contract) -> None:
    """Refuse a change that would let a provider be dispatched on an offer that it did not make, or now could not."""
    unit = dispatch_service.get_unit(tx, before.id)
    transferred = before.provider != after.provider
    cannot_pass = f"{before.id} cannot pass to another provider"
    if transferred and unit.active_dispatch:
        raise Refused(f"{cannot_pass} while it is dispatched", reasons=["active_dispatch"])
    if transferred and (day := metering_service.awaited_file_day(tx, before.id)):
        raise Refused(f"{cannot_pass} until its metering file for {day} is in, or overdue", reasons=["awaited_file"])
    ahead = Span(unit.window.start, max(before.term.end, after.term.end))
    declarations = (declaration for _, declaration in availability_repository.list_declarations(tx, ahead, before.id))
    for span, declared in groupby(declarations, lambda window: Span(window.window_start, window.window_end)):
        window = format_span(span)
        if transferred:
            raise Refused(f"{cannot_pass} until its window {window} has ended", reasons=["standing_declaration"])
        if (mw := effective_offer(declared).mw) and mw > after.prequalified_mw:
            why = f"{before.id} has declared {format_decimal(mw)} MW for {window}, which is above the new limit"
            raise Refused(why, reasons=["standing_declaration"])


def _run_timers(tx: Transaction, locked: Sequence[Contract]) -> None:
    """Do the timed work that is due for these contracts, and set their timers from their present terms."""
    if locked:
        availability_service.close_gates(tx, locked)
        award_service.review_alarms(tx, locked)
        metering_service.check_file_deadlines(tx, locked)
        metering_service.review_heartbeats(tx, locked)
