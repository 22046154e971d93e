from asdp.tools.simulator.events import EventLog, UnitEvent, UnitEventKind
from tests.support.xml import at


def test_a_refusal_that_recurs_is_shown_for_three_units_and_then_counted():
    lines = []
    journal = EventLog(lambda line: lines.append(line.partition("Z  ")[2]), lambda: at("07:00"))
    for tick in range(10):
        for unit in "ABCDE":
            journal.record(UnitEvent(UnitEventKind.PROBLEM, unit, f"'{unit}' is {61 + tick} s out"))
    journal.record(UnitEvent(UnitEventKind.PROBLEM, "E", "something else"))
    journal.summarise()
    assert lines == [*(f"{unit}: '{unit}' is 61 s out" for unit in "ABC"), "E: something else"]
    journal.summarise(older_than_s=0)
    journal.record(UnitEvent(UnitEventKind.PROBLEM, "E", "'E' is 99 s out"))
    assert lines[4:] == ["47 more like this: 'A' is 61 s out", "E: 'E' is 99 s out"]
