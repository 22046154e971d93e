"""One contract's settled day. Each of its parts is worked out, or read from a run, only when it is asked for.

A run stores the parts as JSON, so the field names in them must not change.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

from propcache.api import cached_property

from asdp.stor.settlement.rules.availability import UnpaidReason
from asdp.stor.settlement.rules.descriptions import InputDescription, describe_inputs
from asdp.stor.settlement.rules.metering import MinuteMeans
from asdp.stor.settlement.rules.performance import Performance, assess_performance
from asdp.stor.settlement.rules.periods import (
    MeteredVolumes,
    PeriodGroup,
    SettledPeriod,
    SettlementInputs,
    Totals,
    calculate_groups,
    calculate_metering,
)
from asdp.time.days import SettlementDay
from asdp.time.span import Span

MODEL_VERSION = 2
"""The version of the payment rules. Raise it when they change, so that a later run can say what changed."""


@dataclass(slots=True, kw_only=True)
class DaySources:
    """What a day's figures were worked out from."""

    inputs: list[InputDescription]
    file_versions: dict[date, int]
    model: int = 1
    firm_windows: list[Span] | None = None
    """The firm windows of both operational days that it touches. None in a run that did not record them."""
    real_time: dict[int, MinuteMeans] = field(default_factory=dict)
    """For each period that no file covers, each minute's mean from real-time readings."""


class DaySummary(NamedTuple):
    """As much of a day as a statement and a run's totals need."""

    totals: Totals
    """The totals of its periods that had an award or a dispatch."""
    other_totals: Totals
    unpaid_because: tuple[UnpaidReason, ...]
    disputed: bool
    assumed: bool


class ContractDay(ABC):
    """One contract's payments, volumes and performance for one settlement day."""

    def __init__(self, contract_id: str, settlement_date: date) -> None:
        self.contract_id = contract_id
        self.settlement_date = settlement_date

    @cached_property
    @abstractmethod
    def groups(self) -> list[PeriodGroup]:
        """The payments of the periods that have a row, in order."""

    @cached_property
    @abstractmethod
    def volumes(self) -> MeteredVolumes: ...

    @cached_property
    @abstractmethod
    def performances(self) -> list[Performance]:
        """The performance of each dispatch that started on this day."""

    @cached_property
    @abstractmethod
    def sources(self) -> DaySources: ...

    @cached_property
    def summary(self) -> DaySummary:
        used = [group for group in self.groups if group.availability or group.shares]
        awarded = [group.availability for group in used if group.availability]
        return DaySummary(
            totals=Totals().add(used),
            other_totals=Totals().add([group for group in self.groups if not (group.availability or group.shares)]),
            unpaid_because=tuple(dict.fromkeys([reason for payment in awarded for reason in payment.unpaid_because])),
            disputed=any(group.disputed for group in used),
            assumed=any(payment.assumed for payment in awarded),
        )

    @cached_property
    def groups_by_number(self) -> dict[int, PeriodGroup]:
        return {number: group for group in self.groups for number in group.numbers}

    @cached_property
    def periods(self) -> list[SettledPeriod]:
        mwh, minutes = self.volumes.mwh, self.volumes.minutes
        return [
            SettledPeriod(number=number, metered_mwh=mwh[number - 1], metered_min=minutes[number - 1], **payment)
            for group in self.groups
            for payment in [group.payment_fields()]
            for number in group.numbers
        ]

    @property
    def whole(self) -> "ContractDay":
        """The day of which this is a provider's part, or else this day."""
        return self

    def span_of(self, period: SettledPeriod) -> Span:
        return SettlementDay(self.settlement_date).periods[period.number - 1]

    def for_provider(self, provider: str | None) -> "ContractDay":
        """Return only the part of the day during which a provider held the contract. With None, return all of it."""
        return self if provider is None else _ProvidersPart(self, provider)


class CalculatedDay(ContractDay):
    """A day as it is known now. Its volumes and sources may read the database, so ask within the transaction."""

    def __init__(self, inputs: SettlementInputs) -> None:
        super().__init__(inputs.contract_id, inputs.day.date)
        self._inputs = inputs

    @cached_property
    def groups(self) -> list[PeriodGroup]:
        return list(calculate_groups(self._inputs))

    @cached_property
    def volumes(self) -> MeteredVolumes:
        return self._metering[0]

    @cached_property
    def performances(self) -> list[Performance]:
        inputs = self._inputs
        started = (measured for measured in inputs.dispatches if measured.started >= inputs.span.start)
        return [assess_performance(measured, inputs.settings) for measured in started]

    @cached_property
    def sources(self) -> DaySources:
        return DaySources(
            inputs=list(describe_inputs(self._inputs)),
            file_versions=self._inputs.file_versions,
            model=MODEL_VERSION,
            firm_windows=self._inputs.firm_windows,
            real_time=self._metering[1],
        )

    @cached_property
    def _metering(self) -> tuple[MeteredVolumes, dict[int, MinuteMeans]]:
        return calculate_metering(self._inputs)


class _ProvidersPart(ContractDay):
    def __init__(self, whole: ContractDay, provider: str) -> None:
        super().__init__(whole.contract_id, whole.settlement_date)
        self._whole = whole
        self._provider = provider

    @property
    def whole(self) -> ContractDay:
        return self._whole

    @cached_property
    def groups(self) -> list[PeriodGroup]:
        return [group for group in self._whole.groups if group.provider == self._provider]

    @cached_property
    def volumes(self) -> MeteredVolumes:
        return self._whole.volumes  # They are only read by the numbers in `groups`.

    @cached_property
    def performances(self) -> list[Performance]:
        return [performance for performance in self._whole.performances if performance.provider == self._provider]

    @cached_property
    def sources(self) -> DaySources:
        sources = self._whole.sources
        if len(self.groups) == len(self._whole.groups):
            return sources
        held = list(map(self.span_of, self.periods))
        return replace(sources, inputs=[item for item in sources.inputs if any(map(item.span.overlaps, held))])
