"""What each kind of alarm is called, and which page deals with it."""

from typing import NamedTuple
from urllib.parse import quote

from asdp.bm.acceptances import cut_short
from asdp.bm.acceptances.service import carry_on, instructions
from asdp.bm.events.service import demand_control, interruptions
from asdp.bm.gateway import rate_limit
from asdp.bm.margin.rules import adequacy, interconnectors
from asdp.core.jobs import clock_repair
from asdp.core.monitoring.alarms import Alarm
from asdp.reporting import lateness
from asdp.stor.rules.alarms import StorAlarm


class Kind(NamedTuple):
    title: str
    page: str = "units/{}"
    """With a place for the alarm's subject, and perhaps for what it is `about`."""
    noun: str = "unit"
    """What its subject is."""

    def address(self, subject: str, about: str = "") -> str:
        return self.page.format(quote(subject, safe=""), about=quote(about, safe=""))

    @property
    def of_a_contract(self) -> bool:
        return self.page == "units/{}"


KINDS: dict[str, Kind] = {
    StorAlarm.INSTRUCTION_UNDELIVERED: Kind("Instruction unanswered"),
    StorAlarm.CONFIRMATION_TIMEOUT: Kind("Confirmation timed out"),
    StorAlarm.LATE_CONFIRMATION: Kind("Confirmed too late"),
    StorAlarm.START_REJECTED: Kind("START rejected"),
    StorAlarm.AUTOMATIC_CEASE: Kind("Ceased automatically"),
    StorAlarm.CEASE_REFUSED: Kind("Cease refused"),
    StorAlarm.ERROR_LOCK: Kind("Locked by an error"),
    StorAlarm.HEARTBEAT_LOST: Kind("Heartbeat lost"),
    StorAlarm.UNDER_DELIVERY: Kind("Under-delivery"),
    StorAlarm.UNINSTRUCTED_OUTPUT: Kind("Output with no instruction"),
    StorAlarm.SETTLEMENT_FILE_MISSING: Kind("Settlement file missing"),
    StorAlarm.SETTLEMENT_FILE_DISPUTED: Kind("Settlement file disputed", "settlement/files", "file"),
    StorAlarm.AWARD_NOT_DECLARED: Kind("Award not declared"),
    StorAlarm.MESSAGE_UNDELIVERED: Kind("Messages undelivered"),
    instructions.UNANSWERED_ALARM: Kind("Acceptance unanswered", "bm/acceptances/{}/{about}"),
    instructions.REJECTED_ALARM: Kind("Acceptance rejected", "bm/acceptances/{}/{about}"),
    carry_on.ALARM: Kind("Acceptance to carry on", "bm/acceptances/{}/{about}"),
    cut_short.ALARM: Kind("Acceptance cut short", "bm/acceptances/{}/{about}"),
    clock_repair.CLOCK_STEP_ALARM: Kind("System clock stepped", "alarms", "clock"),
    lateness.LATE_ALARM: Kind("Report late", "bm/publications", "paragraph"),
    rate_limit.ALARM: Kind("Agent locked out", "bm/agents", "agent"),
    interruptions.OUTAGE_ALARM: Kind("Gateway outage", "bm/events", "outage"),
    interruptions.SUSPENSION_ALARM: Kind("Balancing Mechanism suspended", "bm/events", "suspension"),
    interruptions.ANNULLED_ALARM: Kind("Acceptance annulled", "bm/acceptances/{}/{about}"),
    demand_control.ALARM: Kind("Disconnected units to record", "bm/events", "event"),
    adequacy.LOW_MARGIN: Kind("Low margin", "bm/margin?of={}", "area"),
    adequacy.NO_REQUIREMENT: Kind("No requirement set", "bm/margin?of={}", "area"),
    interconnectors.ALARM: Kind("Interconnector data", "bm/margin", "link"),
    adequacy.LOW_NRAPM: Kind("Low NRAPM", "bm/margin?of={}", "area"),
}


def kind_of(alarm: Alarm) -> Kind:
    """One that is not listed is still shown: no alarm may be lost for want of a title."""
    return KINDS.get(alarm.kind) or Kind(alarm.kind.replace("_", " ").capitalize(), "alarms", "subject")
