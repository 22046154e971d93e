"""What the receiver of a message would know. Whatever is not given is taken to be in order."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from asdp.core.names import validate_name
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.contract import Contract, term_span
from asdp.stor.rules.messages import Message
from asdp.stor.rules.provider_side import placeholder_contract
from asdp.time.span import Span
from asdp.time.text import YEARS

UNLIMITED_MW = Decimal("Infinity")

_FIRST, _LAST = date(YEARS[0] - 1, 1, 1), date(YEARS[-1] + 1, 12, 31)


class Everything:
    def __contains__(self, _: object) -> bool:
        return True


@dataclass(frozen=True, kw_only=True)
class Facts:
    contracts: Collection[str] = ()
    term_start: date | None = None
    term_end: date | None = None
    prequalified_mw: Decimal | None = None
    declared_mw: Decimal | None = None
    first_declaration: bool = False
    calendar: Calendar = field(default_factory=Calendar)
    earlier: Message | None = None
    """The message that this one confirms."""

    def knows(self, contract_id: str) -> bool:
        try:
            validate_name(contract_id)
        except ValueError:
            return False
        return not self.contracts or contract_id in self.contracts

    @property
    def term(self) -> Span:
        return term_span(self.term_start or _FIRST, self.term_end or _LAST)

    def contract(self, message: Message) -> Contract:
        mw = UNLIMITED_MW if self.prequalified_mw is None else self.prequalified_mw
        return placeholder_contract(
            message, start_date=self.term_start or _FIRST, end_date=self.term_end or _LAST, prequalified_mw=mw
        )

    @property
    def unjudged_term(self) -> list[str]:
        ends = {"--term-start": self.term_start, "--term-end": self.term_end}
        lacking = ", ".join(option for option, day in ends.items() if day is None)
        return [f"the contract's term ({lacking})"] if lacking else []
