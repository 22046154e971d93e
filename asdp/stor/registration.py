"""Set up providers, contracts and seasons (section 2)."""

from dataclasses import asdict, dataclass
from itertools import groupby

from asdp.core import audit
from asdp.core.database import Transaction
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.login import Login
from asdp.core.passwords import hash_password
from asdp.core.vault import Vault
from asdp.stor import filing, gates, heartbeats, units
from asdp.stor.rules.contract import Contract, term_of
from asdp.stor.rules.fields import plain
from asdp.stor.rules.offer import standing
from asdp.stor.rules.seasons import Season
from asdp.stor.store import contracts, declarations, providers, readings, seasons
from asdp.time.span import Span
from asdp.time.text import brief_span

PROVIDERS_CHANGED = "providers"

_BATCH = 500


@dataclass(frozen=True, slots=True, kw_only=True)
class Credentials:
    """A provider's two logins as they are stored. Hashing is slow, so it is done before the transaction."""

    password_hash: str
    callback_username: str
    callback_password_sealed: str

    @classmethod
    def protect(cls, vault: Vault, *, password: str, callback: Login) -> "Credentials":
        return cls(
            password_hash=hash_password(password),
            callback_username=callback.username,
            callback_password_sealed=vault.seal(callback.password),
        )


def put_provider(tx: Transaction, username: str, credentials: Credentials, *, actor: str) -> None:
    providers.save(tx, username, **asdict(credentials))
    tx.announce(PROVIDERS_CHANGED)
    callback_username = credentials.callback_username
    audit.record(tx, actor=actor, action="provider.put", subject=username, callback_username=callback_username)


def put_contract(tx: Transaction, contract: Contract, *, actor: str) -> None:
    if providers.password_hash(tx, contract.provider) is None:
        raise Invalid(f"there is no provider {contract.provider!r}: register it first")
    if before := contracts.find(tx, contract.id, lock=True):
        _check_change(tx, before, contract)
        _attend_to_timers(tx, before)
    contracts.save(tx, contract)
    readings.add_heartbeat(tx, contract.id)
    _attend_to_timers(tx, contract)
    audit.record(tx, actor=actor, action="contract.put", subject=contract.id, **asdict(contract))


def put_season(tx: Transaction, season: Season, *, actor: str) -> None:
    _change_season(tx, season.name, season)
    audit.record(tx, actor=actor, action="season.put", subject=season.name, **asdict(season))


def remove_season(tx: Transaction, name: str, *, actor: str) -> None:
    _change_season(tx, name, None)
    audit.record(tx, actor=actor, action="season.remove", subject=name)


def _check_change(tx: Transaction, before: Contract, after: Contract) -> None:
    """Nobody may be dispatched on an offer that they did not make, or could not make now."""
    unit, transferred = units.one(tx, before.id), before.provider != after.provider
    if transferred and unit.active_dispatch:
        why = f"{before.id} cannot pass to another provider while it is dispatched"
        raise Refused(why, reasons=["active_dispatch"])
    if not transferred and after.prequalified_mw >= before.prequalified_mw:
        return
    ahead = declarations.starting_in(tx, Span(unit.window.start, max(before.term.end, after.term.end)), before.id)
    for span, declared in groupby((each for _, each in ahead), lambda each: Span(each.window_start, each.window_end)):
        if transferred:
            why = f"{before.id} cannot pass to another provider until its window {brief_span(span)} has ended"
            raise Refused(why, reasons=["standing_declaration"])
        if (mw := standing(declared).mw) and mw > after.prequalified_mw:
            why = f"{before.id} has declared {plain(mw)} MW for {brief_span(span)}, which is above the new limit"
            raise Refused(why, reasons=["standing_declaration"])


def _attend_to_timers(tx: Transaction, contract: Contract) -> None:
    gates.close(tx, [contract])
    filing.check_deadlines(tx, [contract])
    heartbeats.review(tx, [contract])


def _change_season(tx: Transaction, name: str, season: Season | None) -> None:
    seasons.lock(tx)
    everyone, existing = contracts.lock(tx), seasons.calendar(tx).seasons
    before = next((each for each in existing if each.name == name), None)
    if before is None and season is None:
        raise NotFound(f"there is no season {name!r}")
    if season and (other := next((each for each in existing if each is not before and each.overlaps(season)), None)):
        why = f"it overlaps season {other.name!r}, {other.start_date} to {other.end_date}"
        raise Refused(why, reasons=["overlapping_season"])
    _close_gates(tx, everyone)
    if season:
        seasons.save(tx, season)
    else:
        seasons.remove(tx, name)
    calendar = seasons.calendar(tx)
    for changed in filter(None, (before, season)):
        for span in declarations.windows_in(tx, term_of(changed.start_date, changed.end_date)):
            if calendar.matching(span) is None:
                why = f"the window {brief_span(span)} has been declared, and would no longer exist"
                raise Refused(why, reasons=["orphaned_declaration"])
    _close_gates(tx, everyone)


def _close_gates(tx: Transaction, locked: list[Contract]) -> None:
    for first in range(0, len(locked), _BATCH):
        gates.close(tx, locked[first : first + _BATCH])
