"""The fault test can fail: each of its checks catches records that have been doctored."""

import pytest

from tests.system.cluster.faults import judge, schedule
from tests.system.cluster.faults.records import Arrival, Command, Records, Stored

START, STOP, NEXT = Arrival("U", "START", "a"), Arrival("U", "STOP", "a"), Arrival("U", "START", "b")


def honest():
    records = Records(
        readings={("U", "07:00", 10)},
        declarations={("U", "06:00", 10, 85): "04:25"},
        files={("U", "Monday", (1, 2))},
        answers={START, STOP},
        instructions=[START, STOP, STOP, NEXT, STOP],
        confirmed_declarations={("U", "06:00", "04:25")},
        confirmed_files={("U", "Monday")},
        commands=[
            Command("U", "START", "first", 1, 2, ["a", "a"], tries=3, raced=True),
            Command("U", "START", "refused", 1),
            Command("U", "STOP", "second", 3, 4, ["a"]),
            Command("U", "START", "third", 5, 6, ["b"]),
        ],
    )
    records.failures.update([0, 502, 503])
    kept = (set(records.readings), set(records.declarations), set(records.files))
    return records, Stored(*kept, instructions=[START, STOP, NEXT], delivered={START, STOP}, accepted={START, STOP})


def arriving(*instructions):
    return lambda records, _: setattr(records, "instructions", list(instructions))


DOCTORED = [
    (judge.no_reading_was_lost, lambda _, stored: stored.readings.clear()),
    (judge.no_reading_was_lost, lambda _, stored: setattr(stored, "readings", {("U", "07:00", 9)})),
    (judge.no_declaration_was_lost, lambda _, stored: stored.declarations.clear()),
    (judge.no_file_was_lost, lambda _, stored: setattr(stored, "files", {("U", "Monday", (1, 3))})),
    (judge.no_answer_to_an_instruction_was_lost, lambda _, stored: stored.accepted.remove(STOP)),
    (judge.no_command_was_lost, lambda _, stored: stored.instructions.remove(STOP)),
    (judge.no_command_was_carried_out_twice_or_unasked, lambda _, stored: stored.instructions.append(STOP)),
    (judge.no_command_was_carried_out_twice_or_unasked, arriving(START, STOP, Arrival("V", "START", "c"))),
    (judge.a_key_always_gave_the_same_dui, lambda records, _: records.commands[0].duis.append("c")),
    (judge.no_start_arrived_twice, arriving(START, START, STOP)),
    (judge.no_start_arrived_after_its_stop, arriving(STOP, START)),
    (judge.no_unit_had_two_active_duis, arriving(START, NEXT, STOP)),
    (judge.the_operator_was_never_given_two_active_duis, lambda records, _: setattr(records.commands[2], "began", 7)),
    (judge.whatever_is_shown_as_delivered_arrived, arriving(STOP)),
    (
        judge.every_cease_reached_its_unit,
        lambda records, stored: (arriving(START)(records, stored), stored.delivered.clear()),
    ),
    (judge.every_declaration_was_confirmed, lambda records, _: records.confirmed_declarations.clear()),
    (judge.every_file_was_confirmed, lambda records, _: records.confirmed_files.clear()),
    (judge.no_call_met_an_error_or_a_false_refusal, lambda records, _: records.failures.update([500])),
]


def test_honest_records_break_no_promise_though_a_stop_may_come_twice():
    assert judge.broken(*honest()) == {}
    assert {promise for promise, _ in DOCTORED} == set(judge.PROMISES)


@pytest.mark.parametrize(("promise", "doctor"), DOCTORED, ids=[promise.__name__ for promise, _ in DOCTORED])
def test_doctored_records_break_that_promise_alone(promise, doctor):
    doctor(*(both := honest()))
    assert list(judge.broken(*both)) == [promise.__name__]


def test_a_run_in_which_little_happened_proves_nothing():
    records, stored = honest()
    assert judge.too_little(records, stored, faults=0.15) == []
    assert {"readings", "declarations", "dispatches"} < set(judge.too_little(records, stored, faults=2))
    assert {"files", "calls that failed"} < set(judge.too_little(Records(), stored, faults=2))


@pytest.mark.parametrize("seed", range(3))
def test_five_faults_are_one_of_each_kind_with_an_overlap_and_their_seed_repeats_them(seed):
    rounds = schedule.rounds(5, seed)
    assert sorted(each.kind for faults in rounds for each in faults) == sorted(schedule.KINDS)
    assert len({each.target for each in rounds[0]}) == 2
    assert rounds == schedule.rounds(5, seed) != schedule.rounds(5, seed + 1)
