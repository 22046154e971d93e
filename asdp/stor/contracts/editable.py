"""The providers, contracts, seasons and awards, as things that have a version (see `core.versions`)."""

from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable, password_version
from asdp.stor.awards import repository as award_repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts.repository import contracts, providers
from asdp.stor.rules.calendar import Season, format_pattern
from asdp.time.days import OperationalDay


def provider(username: str) -> Editable:
    def read(tx: Transaction) -> dict[str, object] | None:
        if (stored := providers.credentials(tx, username)) is None:
            return None
        return {
            "password": password_version(stored["password_hash"]),
            "callback_username": stored["callback_username"],
            "callback_password": password_version(stored["callback_password_sealed"]),
        }

    return Editable(kind="provider", name=username, lock=providers.lock, read=read, names=providers.callback_usernames)


def contract(contract_id: str) -> Editable:
    def read(tx: Transaction) -> dict[str, object] | None:
        found = contracts.find(tx, contract_id)
        return contracts.terms(found) if found else None

    return Editable(kind="contract", name=contract_id, lock=contracts.lock_register, read=read, names=contracts.ids)


def season(name: str) -> Editable:
    def every(tx: Transaction) -> dict[str, Season]:
        return {each.name: each for each in calendar_repository.calendar(tx).seasons}

    return Editable(
        kind="season",
        name=name,
        lock=calendar_repository.lock,
        read=lambda tx: season_values(every(tx).get(name)),
        names=every,
    )


def season_values(found: Season | None) -> dict[str, object] | None:
    if found is None:
        return None
    patterns = {"working_days": found.working, "non_working_days": found.non_working}
    patterns |= {str(day): pattern for day, pattern in found.special_days}
    windows = {name: format_pattern(each) for name, each in patterns.items()}
    return {"start_date": found.start_date, "end_date": found.end_date, **windows}


def award(contract_id: str, day: OperationalDay) -> Editable:
    def read(tx: Transaction) -> dict[str, object] | None:
        found = award_repository.latest(tx, day, day, [contract_id]).get((contract_id, day))
        return {"mw": found.mw, "availability_price": found.availability_price} if found else None

    return Editable(
        kind="award",
        name=f"of {contract_id} for {day}",
        lock=lambda tx: contracts.get(tx, contract_id, lock=True),
        read=read,
    )
