"""Whether a unit can be dispatched or ceased, and every reason why not."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from asdp.stor.rules.calendar import Window
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.dispatch import CeaseKind, Dispatch, DispatchState
from asdp.stor.rules.findings import Finding, Rulebook
from asdp.stor.rules.offer import WindowOffer
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.realtime import Heartbeat, expected_output
from asdp.time.span import HOUR
from asdp.time.text import format_span, format_time


@dataclass(frozen=True, slots=True, kw_only=True)
class StorUnit:
    """Everything that bears on a contract at one moment."""

    contract: Contract
    window: Window
    offer: WindowOffer
    heartbeat: Heartbeat
    dispatch: Dispatch | None
    """The latest dispatch, brought up to `now`."""
    error_lock: str | None
    hold: str | None
    now: datetime
    start_missed: bool = False
    """Its last START timed out while the platform was down, so the unit may have accepted it."""
    stop_held: bool = False
    """Its pending STOP may be waiting for the end of the pause that follows a restore."""

    @property
    def awaits_answer(self) -> bool:
        """True if an operator can record by telephone what became of its last instruction."""
        return self.start_missed or (self.dispatch is not None and self.dispatch.instruction.pending)

    @property
    def state(self) -> str:
        if self.dispatch is None or self.dispatch.state in (DispatchState.FINISHED, DispatchState.FAILED):
            return "idle"
        return self.dispatch.state.value

    @property
    def active_dispatch(self) -> Dispatch | None:
        return self.dispatch if self.dispatch and self.dispatch.active else None

    @property
    def dispatch_from(self) -> datetime | None:
        """When its recovery ends, or None if it is not recovering."""
        return self.dispatch.recovery_end if self.dispatch and self.dispatch.state is DispatchState.RECOVERING else None

    @property
    def runs_after_its_stop(self) -> bool:
        """True if its last dispatch has ceased, and its latest reading still shows any output at all."""
        last, metered = self.dispatch, self._mw_after_dispatch
        if last is None or last.ceased is None or metered is None:
            return False
        return metered > min(last.baseline_mw, Decimal(0))

    @property
    def leftover_mw(self) -> Decimal:
        """The MW that it meters above the baseline of its last dispatch, once that has been ceased or has failed.

        A site's demand changes, so a baseline below zero is believed only for an hour.
        """
        last, metered = self.dispatch, self._mw_after_dispatch
        if last is None or metered is None:
            return Decimal(0)
        recent = self.now < (last.ceased or last.started) + HOUR
        above = metered - (last.baseline_mw if recent else max(last.baseline_mw, Decimal(0)))
        return above if min(above, metered) > PARAMETERS.idle_tolerance_mw else Decimal(0)

    @property
    def _mw_after_dispatch(self) -> Decimal | None:
        """Its latest reading, if its last dispatch has ended and went to its present provider."""
        last = self.dispatch
        return self.heartbeat.mw if last and not last.active and last.provider == self.contract.provider else None

    @property
    def uninstructed_mw(self) -> Decimal:
        """Its `leftover_mw`, once it has had time to ramp down, and while its heartbeat is alive."""
        if not (self.dispatch and self.leftover_mw and self.heartbeat.alive(self.now)):
            return Decimal(0)
        at_rest_from, read_at = expected_output(self.dispatch).since, self.heartbeat.reading_at
        return self.leftover_mw if at_rest_from and read_at and read_at >= at_rest_from else Decimal(0)

    @property
    def merit(self) -> tuple[bool, Decimal, str]:
        """A sort key that puts the cheapest unit first, and units with no price last."""
        return self.offer.price is None, self.offer.price or Decimal(0), self.contract.id

    def at(self, moment: datetime) -> str:
        return format_time(moment, seen_from=self.now)


dispatch_blocker = Rulebook[StorUnit]()


@dispatch_blocker("out_of_term")
def out_of_term(unit: StorUnit) -> str | None:
    return None if unit.now in unit.contract.term else f"its term is {format_span(unit.contract.term)}"


@dispatch_blocker("not_set_up")
def not_set_up(unit: StorUnit) -> str | None:
    return None if unit.contract.is_set_up else "its contract has no callback URLs"


@dispatch_blocker("no_mw")
def no_mw(unit: StorUnit) -> str | None:
    if unit.offer.withdrawn:
        return "it has withdrawn from this window by emergency redeclaration"
    return None if unit.offer.mw else f"it has declared {'no' if unit.offer.mw is None else 0} MW for this window"


@dispatch_blocker("no_price")
def no_price(unit: StorUnit) -> str | None:
    return "it has declared no price for this window" if unit.offer.price is None else None


@dispatch_blocker("no_heartbeat")
def no_heartbeat(unit: StorUnit) -> str | None:
    if unit.heartbeat.alive(unit.now):
        return None
    heard = unit.heartbeat.heard_at
    return f"no valid reading has arrived since {unit.at(heard)}" if heard else "it has never sent a valid reading"


@dispatch_blocker("active_dispatch")
def active_dispatch(unit: StorUnit) -> str | None:
    return f"it is {unit.state} under {unit.active_dispatch.dui}" if unit.active_dispatch else None


@dispatch_blocker("recovering")
def recovering(unit: StorUnit) -> str | None:
    return f"it is recovering until {unit.at(unit.dispatch_from)}" if unit.dispatch_from else None


@dispatch_blocker("error_lock")
def error_lock(unit: StorUnit) -> str | None:
    return None if unit.error_lock is None else f"it answered {unit.error_lock}, and support has not cleared that"


@dispatch_blocker("held")
def held(unit: StorUnit) -> str | None:
    return None if unit.hold is None else "an operator is holding it" + (f": {unit.hold}" if unit.hold else "")


def cease_blocker(unit: StorUnit, kind: CeaseKind) -> Finding | None:
    """Return the reason why this kind of cease is refused, if any."""
    dispatch, now = unit.dispatch, unit.now
    still_running = unit.runs_after_its_stop
    if dispatch and (dispatch.state is DispatchState.FAILED or still_running) and kind is CeaseKind.MANUAL:
        return None  # It may be running although its START failed (ruling 26), or although it was ceased (ruling 27).
    if dispatch is None or not dispatch.active:
        advice = "; it still meters output, so a manual cease will send its STOP again" if still_running else ""
        return Finding("no_active_dispatch", f"it has no active DUI{advice}")
    if kind is not CeaseKind.NORMAL:
        return None
    if now < dispatch.mnzt_end:
        return Finding("mnzt", f"its minimum non-zero time runs until {format_time(dispatch.mnzt_end, seen_from=now)}")
    if dispatch.state is DispatchState.STOPPING and not unit.stop_held:
        return Finding("no_active_dispatch", "a STOP is already pending; only an emergency or manual one replaces it")
    return None
