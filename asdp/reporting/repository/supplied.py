"""Queries that tell which reports of a passed-on dataset have been supplied."""

from collections.abc import Collection
from datetime import datetime

from sqlalchemy import select

from asdp.core.db.database import Transaction
from asdp.reporting.repository.publications import table


def among(tx: Transaction, dataset: str, subjects: Collection[str]) -> set[str]:
    """Return those of the subjects that have been published."""
    return set(tx.scalars(select(table.c.subject).filter_by(dataset=dataset).where(table.c.subject.in_(subjects))))


def first_due(tx: Transaction, dataset: str) -> datetime:
    """Return the deadline of a dataset's first publication. There must be one."""
    due: datetime = tx.scalar(select(table.c.due).filter_by(dataset=dataset).order_by(table.c.id).limit(1))
    return due
