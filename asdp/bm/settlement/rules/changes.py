"""Which of a period's inputs have changed, going by their hashes."""

from collections.abc import Mapping

UNITS = "units"
"""The name of the hash of the units that have an acceptance in the period."""
_OF_THOSE_UNITS = {UNITS, "pn", "pairs", "tlm", "metered_volumes", "qas"}
_ONLY_IF_NEEDED = {"stor_window"}


def list_changed(before: Mapping[str, str], after: Mapping[str, str]) -> list[str]:
    """Return the names of the inputs that differ, but for those that only came or went with an acceptance."""
    incomparable = _ONLY_IF_NEEDED - (before.keys() & after.keys())
    if before.get(UNITS) != after.get(UNITS):
        incomparable |= _OF_THOSE_UNITS
    return [name for name in {**before, **after} if before.get(name) != after.get(name) and name not in incomparable]
