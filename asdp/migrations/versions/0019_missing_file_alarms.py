"""One open alarm for all of a contract's missing metering files, in place of one for each day."""

from collections import defaultdict
from datetime import date
from itertools import groupby

import sqlalchemy as sa
from alembic import op

revision = "0019"
down_revision = "0018"

_OPEN = "kind = 'settlement_file_missing' AND closed_at IS NULL"


def upgrade() -> None:
    """Keep each contract's alarm for its latest day, which shows whether that was acknowledged, and close the rest."""
    connection = op.get_bind()
    by_contract = defaultdict(list)
    for alarm in connection.execute(sa.text(f"SELECT * FROM alarms WHERE {_OPEN} ORDER BY about")):
        by_contract[alarm.subject].append(alarm)
    for subject, alarms in by_contract.items():
        kept = alarms[-1]
        message = _describe([alarm.about for alarm in alarms]) if alarms[1:] else kept.message
        values = {"subject": subject, "id": kept.id, "at": max(alarm.raised_at for alarm in alarms), "message": message}
        others = f"{_OPEN} AND subject = :subject AND id != :id"
        connection.execute(sa.text(f"UPDATE alarms SET closed_at = :at WHERE {others}"), values)
        connection.execute(sa.text("UPDATE alarms SET about = '', message = :message WHERE id = :id"), values)


def _describe(days: list[str]) -> str:
    consecutive = groupby(enumerate(days), lambda item: date.fromisoformat(item[1]).toordinal() - item[0])
    ranges = ([day for _, day in together] for _, together in consecutive)
    named = (f"{days[0]} to {days[-1]}" if days[1:] else days[0] for days in ranges)
    return f"No settlement metering has been accepted for {len(days):,} days: {', '.join(named)}."
