"""Set up providers and contracts (section 2)."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import asdict, astuple, dataclass
from itertools import groupby
from urllib.parse import urlsplit

from asdp.core.auth import tokens, users
from asdp.core.auth.login import Login
from asdp.core.auth.passwords import hash_password
from asdp.core.auth.roles import Role
from asdp.core.auth.vault import Vault
from asdp.core.concurrency.batching import batched
from asdp.core.db import installation
from asdp.core.db.database import Transaction
from asdp.core.db.versions import audited
from asdp.core.errors import Invalid, Refused
from asdp.core.monitoring import audit
from asdp.core.outbox import destinations
from asdp.core.web.urls import is_loopback
from asdp.stor.availability import gates
from asdp.stor.availability import repository as availability_repository
from asdp.stor.awards import service as award_service
from asdp.stor.contracts import editable
from asdp.stor.contracts.repository import contracts, providers, tenures
from asdp.stor.dispatch import units
from asdp.stor.metering import filing, heartbeats
from asdp.stor.metering.repository import readings
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.messages import format_decimal
from asdp.stor.rules.offer import effective_offer
from asdp.time.span import Span
from asdp.time.text import format_span

PROVIDERS_CHANGED = "providers"

_BATCH = 500


@dataclass(frozen=True, slots=True, kw_only=True)
class Credentials:
    """A provider's two logins as they are stored. Hashing is slow, so it is done before the transaction."""

    password_hash: str
    callback_username: str
    callback_password_sealed: str
    password_tag: str | None = None

    @classmethod
    def protect(cls, vault: Vault, *, login: Login, callback: Login) -> "Credentials":
        return cls(
            password_hash=hash_password(login.password),
            password_tag=vault.password_tag(login),
            callback_username=callback.username,
            callback_password_sealed=vault.seal(callback.password),
        )


def change_credentials(tx: Transaction, username: str, changes: Mapping[str, str], *, actor: str) -> None:
    """Some of the fields of `Credentials`, so that one password can be rotated alone."""
    with audited(tx, editable.provider(username), actor=actor, action="provider.rotate"):
        _require_provider(username, providers.callback_usernames(tx))
        providers.change(tx, username, changes)
    tx.notify(PROVIDERS_CHANGED)


def put_provider(tx: Transaction, username: str, credentials: Credentials, *, actor: str) -> None:
    with audited(tx, editable.provider(username), actor=actor, action="provider.put"):
        providers.save(tx, username, asdict(credentials))
    tx.notify(PROVIDERS_CHANGED)


def create_user(
    tx: Transaction, name: str, role: Role, password_hash: str, *, provider: str | None, actor: str
) -> None:
    if provider is not None:
        _require_provider(provider, providers.callback_usernames(tx))
    users.create(tx, name, role, password_hash, party=provider, actor=actor)


def set_user_role(tx: Transaction, name: str, role: Role, *, provider: str | None, actor: str) -> None:
    if provider is not None:
        _require_provider(provider, providers.callback_usernames(tx))
    users.set_role(tx, name, role, party=provider, actor=actor)


def create_token(tx: Transaction, name: str, role: Role, *, provider: str | None, actor: str) -> str:
    if provider is not None:
        _require_provider(provider, providers.callback_usernames(tx))
    return tokens.create(tx, name, role, party=provider, actor=actor)


def put_contract(tx: Transaction, contract: Contract, *, actor: str) -> None:
    contracts.lock_register(tx)
    before = contracts.find(tx, contract.id, lock=True)
    check_contract(tx, contract, before, known_providers=providers.callback_usernames(tx))
    save_contracts(tx, [contract], {contract.id: before} if before else {}, actor=actor)


def check_contract(
    tx: Transaction, contract: Contract, before: Contract | None, *, known_providers: Container[str]
) -> None:
    _require_provider(contract.provider, known_providers)
    allowed = destinations.listed(installation.callback_allow(tx))
    for host in {urlsplit(url).hostname or "" for url in astuple(contract.urls)}:
        if not allowed.may_allow(host):
            raise Invalid(f"the platform may not call {host!r}: ASDP_CALLBACK_ALLOW says which hosts it may")
    _require_tls(tx, contract, before)
    ends_now = before and tx.now in before.term and tx.now not in contract.term
    if ends_now and units.one(tx, contract.id).active_dispatch:
        why = f"{contract.id} is dispatched, so its term must go on covering today: cease it first"
        raise Refused(why, reasons=["active_dispatch"])
    if before and (before.provider != contract.provider or contract.prequalified_mw < before.prequalified_mw):
        _check_change(tx, before, contract)


def save_contracts(tx: Transaction, checked: Sequence[Contract], before: Mapping[str, Contract], *, actor: str) -> None:
    """`before` holds those that exist, locked."""
    readings.lock_meters(tx, before.keys())  # All at once, in the order in which readings lock them.
    for batch in batched(checked, _BATCH):
        transferred = [each.id for each in batch if before.get(each.id, each).provider != each.provider]
        _attend_to_timers(tx, [before[each.id] for each in batch if each.id in before])
        contracts.save(tx, batch, transferred=transferred)
        tenures.begin(tx, [each for each in batch if _tenure(before.get(each.id)) != _tenure(each)])
        readings.add_meters(tx, [each.id for each in batch])
        readings.forget_output(tx, transferred)  # It was the last provider's to know.
        filing.close_missing_file_alarms(tx, transferred)
        _attend_to_timers(tx, batch)
        for each in batch:
            old = contracts.terms(before[each.id]) if each.id in before else None
            audit.record_change(tx, old, contracts.terms(each), actor=actor, action="contract.put", subject=each.id)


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
    unit, transferred = units.one(tx, before.id), before.provider != after.provider
    if transferred and unit.active_dispatch:
        why = f"{before.id} cannot pass to another provider while it is dispatched"
        raise Refused(why, reasons=["active_dispatch"])
    if transferred and (day := filing.awaited_for_payment(tx, before.id)):
        why = f"{before.id} cannot pass to another provider until its metering file for {day} is in, or overdue"
        raise Refused(why, reasons=["awaited_file"])
    ahead = availability_repository.starting_in(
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
        gates.close(tx, locked)
        award_service.review(tx, locked)
        filing.check_deadlines(tx, locked)
        heartbeats.review(tx, locked)
