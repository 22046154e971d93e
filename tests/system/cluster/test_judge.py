"""The fault test can fail: each of its checks catches records that have been doctored."""

import pytest

from tests.system.cluster.faults import judge, schedule
from tests.system.cluster.faults.records import (
    Acceptance,
    Arrival,
    Command,
    Import,
    Limit,
    Records,
    Run,
    Stored,
    StoredUpload,
    Upload,
)

START, STOP, NEXT = Arrival("U", "START", "a"), Arrival("U", "STOP", "a"), Arrival("U", "START", "b")
FIRST, LATE = Upload("ALDER", "ALDER____0001.SBM", b"first"), Upload("ALDER", "ALDER____0001.SBM", b"late")
LIMITS = {Limit(1, "A", "05:00", 7), Limit(1, "B", "05:00", 7)}
UP, DOWN = Acceptance("A", 1, (0, 9)), Acceptance("A", 2, (9, 0))
RUN, UNANSWERED_RUN = Run(1, "first", 96), Run(3, "third", 96)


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
        uploads=[FIRST],
        acceptances={UP, DOWN},
        collected_acceptances={UP},
        confirmed_acceptances={UP},
        runs=[RUN],
        imports=[
            Import("awards", 1, dry_run=False, answered=True, found={1}),
            Import("awards", 2, dry_run=False, answered=False, found={1}),
            Import("awards", 3, dry_run=False, answered=True, found={3}),
            Import("awards", 4, dry_run=True, answered=True, found={2}),  # A paused node has woken, and applied it.
            Import("awards", 5, dry_run=False, answered=True, found={5}),
            Import("awards", 6, dry_run=False, answered=False, found={5}),
        ],
    )
    records.failures.update([0, 502, 503])
    kept = (set(records.readings), set(records.declarations), set(records.files))
    return records, Stored(
        *kept,
        instructions=[START, STOP, NEXT],
        delivered={START, STOP},
        accepted={START, STOP},
        uploads=[
            StoredUpload(1, FIRST, ["ACK", "ACC"], LIMITS),
            StoredUpload(2, LATE, ["ACK", "REJ"], {Limit(2, "A", "05:01", 8)}),
        ],
        last_sequences={"ALDER": 2},
        limits=set(LIMITS),
        acceptances=[UP, DOWN],
        confirmed_acceptances={UP},
        counting={"A/1"},
        published=["A/1"],
        runs={RUN: 96, UNANSWERED_RUN: 96},
        imported={"awards": {5}},
    )


def accept_the_late_upload(_, stored):
    stored.uploads[1].notices[1] = "ACC"
    stored.limits |= stored.uploads[1].limits


def finally_holding(*serials):
    return lambda _, stored: stored.imported.update(awards=set(serials))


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
    (judge.no_upload_was_lost, lambda records, _: records.uploads.append(FIRST._replace(content=b"another"))),
    (judge.no_upload_was_lost, lambda records, _: records.uploads.append(FIRST)),
    (judge.every_upload_was_answered_once, lambda _, stored: stored.uploads[1].notices.pop()),
    (judge.every_upload_was_answered_once, lambda _, stored: stored.uploads[0].notices.append("ACC")),
    (judge.no_upload_was_half_applied, lambda _, stored: stored.limits.pop()),
    (judge.no_upload_was_half_applied, lambda _, stored: stored.limits.update(stored.uploads[1].limits)),
    (judge.each_sequence_number_was_used_once, accept_the_late_upload),
    (judge.each_sequence_number_was_used_once, lambda _, stored: stored.last_sequences.update(ALDER=1)),
    (judge.no_acceptance_was_lost, lambda _, stored: stored.acceptances.pop()),
    (
        judge.no_acceptance_was_issued_twice_or_unasked,
        lambda _, stored: stored.acceptances.append(UP._replace(number=3)),
    ),
    (judge.no_acceptance_was_issued_twice_or_unasked, lambda records, _: records.acceptances.remove(DOWN)),
    (judge.no_acceptance_number_was_used_twice, lambda records, _: records.acceptances.add(DOWN._replace(number=1))),
    (judge.no_confirmation_of_an_acceptance_was_lost, lambda _, stored: stored.confirmed_acceptances.clear()),
    (judge.every_confirmed_acceptance_was_published_once, lambda _, stored: stored.published.clear()),
    (judge.every_confirmed_acceptance_was_published_once, lambda _, stored: stored.published.append("A/1")),
    (judge.every_confirmed_acceptance_was_published_once, lambda _, stored: stored.published.append("A/2")),
    (judge.no_run_was_lost, lambda _, stored: stored.runs.pop(RUN)),
    (judge.no_run_number_was_used_twice, lambda _, stored: stored.runs.update({RUN._replace(note="second"): 96})),
    (judge.no_run_was_half_made, lambda _, stored: stored.runs.update({UNANSWERED_RUN: 48})),
    (judge.no_run_was_half_made, lambda _, stored: stored.runs.update({Run(4, "fourth", 48): 48})),
    (judge.no_import_was_half_applied, finally_holding(5, 6)),
    (judge.no_import_was_lost_or_applied_twice, finally_holding(3)),
    (judge.no_import_was_lost_or_applied_twice, finally_holding(2)),
    (judge.no_dry_run_changed_anything, finally_holding(4)),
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
    assert {"uploads", "acceptances", "runs whose first try got no answer"} < set(
        judge.too_little(records, stored, faults=200)
    )
    assert {"files", "calls that failed"} < set(judge.too_little(Records(), stored, faults=2))


@pytest.mark.parametrize("seed", range(3))
def test_five_faults_are_one_of_each_kind_with_an_overlap_and_their_seed_repeats_them(seed):
    rounds = schedule.rounds(5, seed)
    assert sorted(each.kind for faults in rounds for each in faults) == sorted(schedule.KINDS)
    assert len({each.target for each in rounds[0]}) == 2
    assert rounds == schedule.rounds(5, seed) != schedule.rounds(5, seed + 1)
