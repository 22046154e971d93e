"""Remove a provider or a contract that was registered by mistake and has no history."""

from collections.abc import Callable, Iterator

from asdp.core.auth import tokens, users
from asdp.core.db import consequences, staging
from asdp.core.db.database import Database, Transaction
from asdp.core.db.removal import close_alarms, foreign_keys_to, has_history_error, in_use_error, tables_holding
from asdp.core.db.versions import Editable, audited
from asdp.core.errors import Refused
from asdp.core.monitoring import audit
from asdp.core.outbox import repository as outbox_repository
from asdp.core.sandbox import faults
from asdp.stor.availability import repository as availability_repository
from asdp.stor.contracts import repository, service
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.metering import repository as metering_repository
from asdp.stor.reports import repository as report_repository
from asdp.stor.settlement.repository import runs

_CONTRACT_BOOKKEEPING = (
    repository.versions_table,
    repository.timers_table,
    metering_repository.heartbeats_table,
    metering_repository.expectations_table,
    metering_repository.heartbeat_gaps_table,
    metering_repository.kept_heartbeats_table,
    availability_repository.gates_table,
    availability_repository.rejections_table,
    dispatch_repository.restrictions_table,
)
"""The tables in which even an unused contract has rows. Those rows do not count as history."""


def remove_contract(
    database: Database, contract_id: str, *, actor: str, check: Callable[[Transaction, Editable], object] | None = None
) -> None:
    """Remove a contract, with its open alarms and unsent NACKs. No large table is searched, so no cease is delayed.

    `check` is called first, in the same transaction.
    """
    with database.write(check_keys=False) as tx:
        if check:
            check(tx, service.editable_contract(contract_id))
        with audited(tx, service.editable_contract(contract_id), actor=actor, action="contract.remove"):
            _remove_contract(tx, contract_id)


def _remove_contract(tx: Transaction, contract_id: str) -> None:
    contract = repository.get_contract(tx, contract_id, lock=True)
    subject = f"the contract {contract_id}"
    # The heartbeat remembers readings that retention has removed, and spares a search of the largest table.
    if metering_repository.lock_meters(tx, [contract_id])[contract_id].heartbeat.heard_at:
        raise has_history_error(subject, ["readings"])
    cleared = (*_CONTRACT_BOOKKEEPING, report_repository.msid_pairs_table)
    not_searched = (*cleared, metering_repository.readings_table, metering_repository.replaced_readings_table)
    history = list(tables_holding(tx, contract_id, foreign_keys_to(repository.contracts_table, not_searched)))
    if runs.any_run_includes(tx, contract_id, repository.list_start_dates(tx, contract_id)):
        history.append("settlement runs")
    if history or report_repository.get_msid_pairs(tx, contract_id):
        raise has_history_error(subject, history or ["MSID pairs"])
    if not outbox_repository.remove_unless_in_flight(tx, subject=contract_id):
        raise Refused(f"a message about {contract_id} is being sent: try again shortly", reasons=["message_in_flight"])
    repository.delete_contract(tx, contract_id, with_rows_in=cleared)
    faults.remove(tx, subject=contract_id)
    staging.count_change(tx, repository.TOPIC)
    close_alarms(tx, contract_id, party=contract.provider)


def remove_provider(tx: Transaction, username: str, *, actor: str) -> None:
    """Remove a provider, with the tokens and console users that would otherwise pass to a later one of its name."""
    before = service.editable_provider(username).locked_values(tx)
    repository.lock_provider_row(tx, username)
    if held := sorted(repository.list_contract_ids(tx, provider=username)):
        raise in_use_error(f"the provider {username}", "holds the contract", held)
    if repository.has_held_a_contract(tx, username):
        raise has_history_error(f"the provider {username}", ["past contracts"])
    consequences.declare(tx, lambda: _lost_logins(tx, username))
    revoked = tokens.revoke_for_party(tx, username)
    for user in users.list_all(tx):
        if user.party == username:
            users.remove(tx, user.name, actor=actor)
    repository.delete_provider(tx, username)
    tx.notify(service.PROVIDERS_CHANGED)
    audit.record_change(
        tx, before, None, actor=actor, action="provider.remove", subject=username, tokens_revoked=revoked
    )


def _lost_logins(tx: Transaction, provider: str) -> Iterator[str]:
    yield f"{provider} can no longer log in to the SOAP services."
    yield from tokens.describe_revocations_for_party(tx, provider)
    yield from (f"The console user {user.name} is removed." for user in users.list_all(tx) if user.party == provider)
