"""The MW of notifications and limits: sections 5.4, 5.6 and 5.7."""

from asdp.bm.rules.data import Level
from asdp.bm.rules.unit import Unit
from asdp.bm.submissions.rules.star.book import register_rule, rule
from asdp.bm.submissions.rules.star.records import Stretch
from asdp.time.span import NEVER


@register_rule("Notification.From.VR-2", "MaximumLimit.From.VR-3")
def from_above_capacity(it: Stretch, unit: Unit) -> str | None:
    return _above_capacity("From", it.level_from, it, unit)


@register_rule("Notification.To.VR-2", "MaximumLimit.To.VR-3")
def to_above_capacity(it: Stretch, unit: Unit) -> str | None:
    return _above_capacity("To", it.level_to, it, unit)


@rule("MaximumLimit.From.VR-1", "StableLimit.From.VR-1")
def export_from_below_zero(it: Stretch) -> str | None:
    return _negative_export("From", it.level_from, it)


@rule("MaximumLimit.To.VR-1", "StableLimit.To.VR-1")
def export_to_below_zero(it: Stretch) -> str | None:
    return _negative_export("To", it.level_to, it)


@rule("MaximumLimit.From.VR-2", "StableLimit.From.VR-2")
def import_from_above_zero(it: Stretch) -> str | None:
    return _positive_import("From", it.level_from, it)


@rule("MaximumLimit.To.VR-2", "StableLimit.To.VR-2")
def import_to_above_zero(it: Stretch) -> str | None:
    return _positive_import("To", it.level_to, it)


@rule("StableLimit.To.VR-5")
def slopes_for_ever(it: Stretch) -> str | None:
    if it.end == NEVER and it.level_from != it.level_to:
        return f"From is {it.level_from} and To is {it.level_to}, and with no End they must be equal."
    return None


def _above_capacity(field: str, mw: int, it: Stretch, unit: Unit) -> str | None:
    if mw > unit.cec_mw and it.kind in (Level.PN, Level.MEL):
        return f"{field} is {mw} MW, above the unit's Connection Entry Capacity of {unit.cec_mw:f} MW."
    return None


def _negative_export(field: str, mw: int, it: Stretch) -> str | None:
    if mw < 0 and it.kind in (Level.MEL, Level.SEL):
        return f"{field} is {mw} MW, and an export limit cannot be negative."
    return None


def _positive_import(field: str, mw: int, it: Stretch) -> str | None:
    if mw > 0 and it.kind in (Level.MIL, Level.SIL):
        return f"{field} is {mw} MW, and an import limit cannot be positive."
    return None
