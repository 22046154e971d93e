"""Every flow of Section Q: what goes to whom, when it goes, and by when it must have gone."""

from asdp.reports import stor_data as stor
from asdp.reports.flows import Flow, OfStor, OnEvent, Scheduled, after_end, after_gate, on_day
from asdp.time.cycles import DAYS, PERIODS
from asdp.time.span import MINUTE

BMRA, SAA, SVAA, ECVAA, CDCA, BSCCO = ("BMRA",), ("SAA",), ("SVAA",), ("ECVAA",), ("CDCA",), ("BSCCo",)

_AHEAD, _BSAD = (stor.DISBSAD_AHEAD, stor.NETBSAD), (stor.DISBSAD, stor.NETBSAD)
_OUT_TURN = (stor.NONBM, *_BSAD, stor.RTM)  # RTM is from section 3.9 of the STOR specification.

TIMETABLE: tuple[Flow, ...] = (
    # STOR's go five minutes after a half hour, when its last readings and confirmations are in.
    OfStor("Q6.3.1(a)(i)", _AHEAD, BMRA, "day_ahead", DAYS, on_day(-1, 16, 35), on_day(-1, 17), corrected=False),
    OfStor("Q6.3.1(a)(ii)", _AHEAD, BMRA, "gate_closure", PERIODS, after_gate(5), after_end(0), corrected=False),
    OfStor("Q6.1.22, Q6.3.1(a)(iii)", _OUT_TURN, BMRA, "period_end", PERIODS, after_end(5), after_end(15)),
    OfStor("Q6.3.1(b)", _BSAD, SAA + BMRA, "final", DAYS, on_day(1, 0, 35), on_day(2, 0)),
    OfStor("Q6.2B.1", (stor.STOR_INSTRUCTIONS,), SVAA, "final", DAYS, on_day(1, 0, 35), on_day(2, 0)),
    OfStor("Q6.4.7(b)", (stor.ABSVD,), SVAA, "final", DAYS, on_day(2, 5, 5), on_day(16, 0)),  # Metering is due by then.
    OnEvent("Q6.4.7(a)", stor.MSID_PAIRS, "MSID pairs", SVAA, 0 * MINUTE, "registration"),
    # Acceptances.
    OnEvent("Q6.1.12", "BOALF", "Acceptances", BMRA, 15 * MINUTE),
    OnEvent("Q6.1.12A", "EMERGENCY_INSTRUCTION", "Emergency instructions", BMRA, 15 * MINUTE),
    # BM unit data.
    # Margin and warnings.
    # Exceptional events.
    # Passed on.
)
BULLETINS = [each for each in TIMETABLE if not isinstance(each, Scheduled)]
SCHEDULED = [each for each in TIMETABLE if isinstance(each, Scheduled)]
DATASETS = sorted({it.name for each in SCHEDULED for it in each.datasets} | {each.dataset for each in BULLETINS})
RECIPIENTS = sorted({it for each in TIMETABLE for it in each.recipients})
