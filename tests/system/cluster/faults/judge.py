"""The promises. Each gives whatever breaks it."""

from collections import Counter, defaultdict
from itertools import pairwise

from asdp.bm.submissions.formats import edt_files
from tests.system.cluster.faults.records import NO_ANSWER, Import

PROMISES = []


def promise(check):
    PROMISES.append(check)
    return check


def broken(records, stored):
    return {check.__name__: found for check in PROMISES if (found := list(check(records, stored)))}


def outstanding(records):
    """What must still reach a provider, if it is given time."""
    waiting = (every_declaration_was_confirmed, every_file_was_confirmed, every_cease_reached_its_unit)
    return [each for check in waiting for each in check(records, None)]


def unfinished(stored):
    """What the platform must still do by itself, if it is given time."""
    return [
        *every_upload_was_answered_once(None, stored),
        *every_confirmed_acceptance_was_published_once(None, stored),
    ]


@promise
def no_reading_was_lost(records, stored):
    return records.readings - stored.readings


@promise
def no_declaration_was_lost(records, stored):
    return records.declarations.keys() - stored.declarations


@promise
def no_file_was_lost(records, stored):
    return [(contract, day) for contract, day, _ in records.files - stored.files]


@promise
def no_answer_to_an_instruction_was_lost(records, stored):
    return records.answers - stored.accepted


@promise
def no_command_was_lost(records, stored):
    return _promised(records) - Counter(stored.instructions)


@promise
def no_command_was_carried_out_twice_or_unasked(records, stored):
    return (Counter(stored.instructions) | Counter(set(records.instructions))) - _promised(records)


@promise
def a_key_always_gave_the_same_dui(records, _):
    return [each for each in records.commands if len(set(each.duis)) > 1]


@promise
def no_start_arrived_twice(records, _):
    return [each for each, count in Counter(records.instructions).items() if each.action == "START" and count > 1]


@promise
def no_start_arrived_after_its_stop(records, _):
    """The unit would run on, while the platform showed it as ceased."""
    stopped = set()
    for each in records.instructions:
        if each.action == "STOP":
            stopped.add(each.dui)
        elif each.dui in stopped:
            yield each


@promise
def no_unit_had_two_active_duis(records, _):
    active = {}
    for contract, action, dui in records.instructions:
        if action == "STOP":
            if active.get(contract) == dui:
                del active[contract]
        elif active.setdefault(contract, dui) != dui:
            yield contract, active[contract], dui
            active[contract] = dui


@promise
def the_operator_was_never_given_two_active_duis(records, _):
    """These units accept every START, so only a cease frees one."""
    ceased = {order.dui: command.began for command, order in records.taken("STOP")}
    starts = sorted(records.taken("START"), key=lambda each: (each[0].contract, each[0].ended))
    for (_, first), (command, second) in pairwise(starts):
        if first.contract == second.contract and ceased.get(first.dui, command.ended) >= command.ended:
            yield first, second


@promise
def whatever_is_shown_as_delivered_arrived(records, stored):
    return stored.delivered - set(records.instructions)


@promise
def every_cease_reached_its_unit(records, _):
    return {order for _, order in records.taken("STOP")} - set(records.instructions)


@promise
def every_declaration_was_confirmed(records, _):
    sent = {(contract, start, stamp) for (contract, start, *_), stamp in records.declarations.items()}
    return sent - records.confirmed_declarations


@promise
def every_file_was_confirmed(records, _):
    return {(contract, day) for contract, day, _ in records.files} - records.confirmed_files


@promise
def no_upload_was_lost(records, stored):
    return Counter(records.uploads) - Counter(each.upload for each in stored.uploads)


@promise
def every_upload_was_answered_once(_, stored):
    return [each for each in stored.uploads if each.notices not in (["ACK", "ACC"], ["ACK", "REJ"])]


@promise
def no_upload_was_half_applied(_, stored):
    """All that the accepted files say is in effect, and nothing else is."""
    return stored.limits ^ {limit for each in stored.uploads if "ACC" in each.notices for limit in each.limits}


@promise
def each_sequence_number_was_used_once(_, stored):
    """Each file uses up its agent's next number. These files are valid, so only a wrong number gets one rejected."""
    last = dict.fromkeys(stored.last_sequences, 0)
    for each in stored.uploads:
        agent = each.upload.agent
        last[agent] = edt_files.next_sequence(last[agent])
        in_sequence = each.upload.name == edt_files.submission_name(agent, last[agent])
        if ("REJ" if in_sequence else "ACC") in each.notices:
            yield each
    yield from last.items() - stored.last_sequences.items()


@promise
def no_acceptance_was_lost(records, stored):
    return _unnumbered(records.acceptances | records.collected_acceptances) - _unnumbered(stored.acceptances)


@promise
def no_acceptance_was_issued_twice_or_unasked(records, stored):
    return Counter((each.unit, each.points) for each in stored.acceptances) - Counter(_unnumbered(records.acceptances))


@promise
def no_acceptance_number_was_used_twice(records, stored):
    seen = {*records.acceptances, *records.collected_acceptances, *stored.acceptances}
    return _repeated((each.unit, each.number) for each in seen)


@promise
def no_confirmation_of_an_acceptance_was_lost(records, stored):
    return records.confirmed_acceptances - stored.confirmed_acceptances


@promise
def every_confirmed_acceptance_was_published_once(_, stored):
    """One that counts with no answer is published only after ten minutes."""
    confirmed, published = {each.subject for each in stored.confirmed_acceptances}, set(stored.published)
    return [*confirmed - published, *published - stored.counting, *_repeated(stored.published)]


@promise
def no_run_was_lost(records, stored):
    return set(records.runs) - stored.runs.keys()


@promise
def no_run_number_was_used_twice(records, stored):
    return _repeated(each.number for each in {*records.runs, *stored.runs})


@promise
def no_run_was_half_made(_, stored):
    """The runs all settle the same days, so each has every period that any has."""
    whole = max([1, *(run.periods for run in stored.runs)])
    return [(run, periods) for run, periods in stored.runs.items() if not periods == run.periods == whole]


@promise
def no_import_was_half_applied(records, stored):
    return [each for each in _imports(records, stored) if len(each.found) != 1]


@promise
def no_import_was_lost_or_applied_twice(records, stored):
    """The rows are those of the last import to be answered or seen, or of one that was neither, and came late."""
    latest, unseen = {}, defaultdict(set)
    for each in _imports(records, stored):
        if each.answered and not each.dry_run:
            latest[each.kind] = {each.serial}
        else:
            unseen[each.kind].add(each.serial)
        if each.found - latest[each.kind] - unseen[each.kind]:
            yield each
        latest[each.kind] = each.found
        unseen[each.kind] -= each.found


@promise
def no_dry_run_changed_anything(records, stored):
    dry_runs = {each.serial for each in records.imports if each.dry_run}
    return [each for each in _imports(records, stored) if each.found & dry_runs]


@promise
def no_call_met_an_error_or_a_false_refusal(records, _):
    """A fault may cost a call its reply, or make the platform busy. Nothing that was sent deserved anything else."""
    return [(status, count) for status, count in records.failures.items() if status not in NO_ANSWER]


def _promised(records):
    return Counter(order for action in ("START", "STOP") for _, order in records.taken(action))


def _unnumbered(acceptances):
    return {(each.unit, each.points) for each in acceptances}


def _repeated(things):
    return [thing for thing, count in Counter(things).items() if count > 1]


def _imports(records, stored):
    """Return the imports, and then the last look at each kind as if it followed an import of nothing."""
    return [*records.imports, *(Import(kind, None, False, False, found) for kind, found in stored.imported.items())]


def counts(records, stored):
    arrivals, starts = Counter(records.instructions), [order for _, order in records.taken("START")]
    return {
        "readings": len(records.readings),
        "declarations": len(records.declarations),
        "files": len(records.files),
        "answers to instructions": len(records.answers),
        "dispatches": len(starts),
        "ceases": len(records.taken("STOP")),
        "STARTs that arrived": sum(each in arrivals for each in starts),
        "STARTs whose 200 a fault cut off": sum(each in arrivals and each not in stored.delivered for each in starts),
        "STARTs that never arrived, and were ceased": sum(each not in arrivals for each in starts),
        "STOPs that arrived again": sum(count > 1 for each, count in arrivals.items() if each.action == "STOP"),
        "commands raced on both nodes": sum(each.raced for each in records.commands),
        "commands tried again": sum(each.tries > 1 + each.raced for each in records.commands),
        "uploads": len(records.uploads),
        "uploads that were out of sequence": sum("REJ" in each.notices for each in stored.uploads),
        "acceptances": len(records.acceptances),
        "confirmations of acceptances": len(records.confirmed_acceptances),
        "runs": len(records.runs),
        "imports": sum(each.answered for each in records.imports),
        **{f"{kind} whose first try got no answer": records.cut_off[kind] for kind in _INTERRUPTED},
        "calls that failed": records.failures.total(),
    }


_INTERRUPTED = ("uploads", "acceptances", "runs", "imports")
_LEAST_FOR_EACH_FAULT = {
    "readings": 10,
    "declarations": 2,
    "files": 0.5,
    "answers to instructions": 4,
    "dispatches": 2,
    "ceases": 2,
    "STARTs that arrived": 2,
    "STARTs whose 200 a fault cut off": 0.1,
    "commands raced on both nodes": 0.5,
    "commands tried again": 0.2,
    "uploads": 0.5,
    "uploads that were out of sequence": 0.05,
    "acceptances": 0.5,
    "confirmations of acceptances": 0.2,
    "runs": 0.05,
    "imports": 0.05,
    **{f"{kind} whose first try got no answer": 0.005 for kind in _INTERRUPTED},
    "calls that failed": 0.5,
}


def too_little(records, stored, faults):
    """The kinds of traffic of which there was not enough for a kept promise to mean anything."""
    found = counts(records, stored)
    return [name for name, least in _LEAST_FOR_EACH_FAULT.items() if found[name] < int(least * faults)]
