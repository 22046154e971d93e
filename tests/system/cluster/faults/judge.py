"""The promises. Each gives whatever breaks it."""

from collections import Counter
from itertools import pairwise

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
def no_call_met_an_error_or_a_false_refusal(records, _):
    """A fault may cost a call its reply, or make the platform busy. Nothing that was sent deserved anything else."""
    return [(status, count) for status, count in records.failures.items() if status not in (0, 502, 503, 504)]


def _promised(records):
    return Counter(order for action in ("START", "STOP") for _, order in records.taken(action))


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
        "calls that failed": records.failures.total(),
    }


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
    "calls that failed": 0.5,
}


def too_little(records, stored, faults):
    """The kinds of traffic of which there was not enough for a kept promise to mean anything."""
    found = counts(records, stored)
    return [name for name, least in _LEAST_FOR_EACH_FAULT.items() if found[name] < int(least * faults)]
