"""Read one unit's prevailing data, for staff or for the unit's agent."""

from collections.abc import Sequence
from datetime import datetime

from asdp.bm.register import repository as register_repository
from asdp.bm.rules import gates
from asdp.bm.rules.data import WITHHELD_ID, Level, Origin, PairSet, Parameter, RrBid, Segment
from asdp.bm.rules.profile import Piece
from asdp.bm.submissions.repository import submissions, unit_data
from asdp.bm.submissions.repository.unit_data import DeclaredParameter
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.time.span import LONG_AGO, MINUTE, NEVER, Span, floor_to
from asdp.time.text import iso


class UnitReader:
    """One unit's data, as it stands or as it stood at `as_of`.

    An agent sees only the times since the unit became its own. Whatever prevails then binds it, so it sees that even
    if an earlier agent submitted it, but not in which submission.
    """

    def __init__(self, tx: Transaction, name: str, *, agent: str | None, as_of: datetime | None = None) -> None:
        """`agent` is None for staff. Raise `NotFound` if there is no such unit, or it is another agent's."""
        self.unit = register_repository.get_unit(tx, name, agent=agent)
        self.transferred_at = register_repository.list_transfer_times(tx, agent).get(name) if agent else None
        """When the unit came to the reader from another agent, if it did."""
        if as_of and self.transferred_at and as_of < self.transferred_at:
            raise Invalid(f"as_of: {name} has been yours only since {iso(self.transferred_at)}")
        self.visible = Span(floor_to(MINUTE, self.transferred_at) if self.transferred_at else LONG_AGO, NEVER)
        self._tx = tx
        self._name = name
        self._as_of = as_of

    def levels(self, kind: Level, span: Span) -> list[Segment]:
        span = span.within(self.visible)
        by_unit = unit_data.prevailing_levels(self._tx, kind, span, only=[self._name], as_of=self._as_of)
        return self._with_visible_origins(by_unit.get(self._name, []))

    def fpn(self, span: Span) -> list[Segment]:
        """Return the PN for the periods whose gates have closed, and that no file awaiting validation can change."""
        known_by = submissions.waiting_since(self._tx).get(self.unit.agent, self._tx.now)
        return self.levels(Level.PN, span.within(Span(span.start, gates.window_end(known_by))))

    def pair_sets(self, span: Span) -> list[PairSet]:
        span = span.within(self.visible)
        by_unit = unit_data.prevailing_pair_sets(self._tx, span, only=[self._name], as_of=self._as_of)
        return self._with_visible_origins(by_unit.get(self._name, []))

    def rr_bids(self, span: Span) -> list[RrBid]:
        span = span.within(self.visible)
        return unit_data.prevailing_rr_bids(self._tx, span, only=[self._name], as_of=self._as_of).get(self._name, [])

    def dynamics(self) -> dict[Parameter, DeclaredParameter]:
        declared = unit_data.prevailing_dynamics(self._tx, only=[self._name], as_of=self._as_of).get(self._name, {})
        origins = self._visible_origins([parameter.origin for parameter in declared.values()])
        return {kind: each._replace(origin=origins.get(each.origin, each.origin)) for kind, each in declared.items()}

    def _with_visible_origins(self, pieces: list[Piece]) -> list[Piece]:
        origins = self._visible_origins([piece.origin for piece in pieces])
        return [piece._replace(origin=origins[piece.origin]) if piece.origin in origins else piece for piece in pieces]

    def _visible_origins(self, origins: Sequence[Origin | None]) -> dict[Origin | None, Origin]:
        """Return what to show in place of each origin that is another agent's submission."""
        if not self.transferred_at:
            return {}
        by_id = {origin.submission_id: origin for origin in origins if origin and origin.submission_id}
        others = submissions.list_sent_by_others(self._tx, by_id, self.unit.agent)
        return {by_id[key]: by_id[key]._replace(submission_id=WITHHELD_ID) for key in others}
