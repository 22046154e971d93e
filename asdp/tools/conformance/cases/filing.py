"""Cases for the day's settlement metering that a provider files (section 3.11).

A file is not due until a day after its own has ended, so one that does not come fails nothing. It is not judged.
"""

from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from statistics import mean, median

from asdp.decimals import format_decimal, rounded
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.settlement.rules.delivery import FILE_TOLERANCE, MeteringComparison, baseline_minutes
from asdp.stor.settlement.rules.metering import minute_means, readings_needed
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, Span
from asdp.time.text import format_duration, format_span
from asdp.tools.conformance.case import CaseContext, CaseList, Failed, NotJudged, Phase
from asdp.tools.conformance.cases.delivery import held_delivery
from asdp.tools.conformance.mock_platform import Blocked, ReceivedFile

cases = CaseList()


async def _wait_for_files(
    context: CaseContext, day: OperationalDay, find: Callable[[], list[ReceivedFile]]
) -> list[ReceivedFile]:
    """Return what `find` finds, waiting for it if the day ends soon. Raise `NotJudged` if it finds nothing."""
    platform = context.platform
    patience = platform.plan.start_timeout
    if files := find():
        return files
    if day.end - platform.now() > patience:
        raise NotJudged(f"No time to wait for the file of a day that ends at {day.end:%H:%M}Z: see --clock-offset.")
    platform.announce(f"Waiting for the settlement metering of {day}.")
    if files := await platform.wait_for(find, day.end + patience):
        return files
    raise NotJudged(f"No file came within {format_duration(patience)} of the day's end: see --wait.")


@cases(
    "filing.valid",
    "3.11",
    Phase.AUDITING,
    given="The settlement metering that you send in the run",
    expected="A file for each contract, and none is rejected",
)
async def valid(context: CaseContext) -> str:
    platform = context.platform
    files = platform.files

    def enough() -> list[ReceivedFile]:
        from_all = {file.call.contract_id for file in files} == set(platform.plan.contracts)
        return files if from_all or any(file.findings for file in files) else []

    await _wait_for_files(context, OperationalDay.containing(platform.started_at), enough)
    rejected = next((file for file in files if file.findings), None)
    context.evidence.append((rejected or files[0]).call)
    if rejected:
        raise Failed(f"The file for {rejected.day} was rejected: {', '.join(map(str, rejected.findings))}.")
    return f"Files accepted: {len(files)}."


@cases(
    "filing.agrees",
    "3.11",
    Phase.DELIVERING,
    given="Your file for the day of the run's first dispatch",
    expected=f"Its whole minutes at power are within {FILE_TOLERANCE * 100}% of the MW of your readings",
)
async def agrees(context: CaseContext) -> str:
    """Only minutes at power are compared, because on a ramp a reading may repeat a value that is out of date."""
    platform = context.platform
    delivery = await held_delivery(context)
    dispatch = delivery.dispatch
    day = OperationalDay.containing(delivery.held.start + MINUTE)  # A file stamps each minute with its end.
    minutes = Span(delivery.held.start, min(delivery.held.end, day.end - MINUTE))

    def of_that_day() -> list[ReceivedFile]:
        return [file for file in platform.files if (file.call.contract_id, file.day) == (dispatch.contract_id, day)]

    file = (await _wait_for_files(context, day, of_that_day))[-1]
    context.evidence.append(file.call)
    if file.findings:
        raise Blocked(f"The file for {day} was rejected.")
    filed = {reading.time - MINUTE: reading.mw or Decimal(0) for reading in file.message.readings}
    before = [filed[minute] for minute in baseline_minutes(dispatch, []) if minute in filed]
    by_file = mean(map(filed.__getitem__, minutes.every(MINUTE))) - median(before or [delivery.baseline.mw])
    metered = {reading.time: delivery.above_baseline(reading) for reading in delivery.at_power}
    means = minute_means(list(map(metered.get, readings_needed(minutes).every(PARAMETERS.reading_interval))))
    by_readings = mean(mw for mw in means if mw is not None)

    file_mw, readings_mw = (format_decimal(rounded(mw)) for mw in (by_file, by_readings))
    seen = f"For {format_span(minutes)}, the file shows a rise of {file_mw} MW, and the readings {readings_mw} MW."
    higher, lower = sorted(map(Fraction, (by_file, by_readings)), reverse=True)
    if MeteringComparison(Fraction(dispatch.mw), higher, lower).file_too_high:  # Whichever of the two is higher.
        raise Failed(seen)
    return seen
