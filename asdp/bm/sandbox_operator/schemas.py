"""Request and response bodies for the sandbox operator."""

from datetime import datetime

from pydantic import Field

from asdp.bm.sandbox_operator.service import DEFAULT_EVERY_MIN, DEFAULT_MINUTES
from asdp.bm.schemas import UnitMw
from asdp.core.schemas import Body, View
from asdp.merit_order.rules.offers import MAX_HOLD_MINUTES


class SandboxAcceptanceBody(Body):
    target_mw: UnitMw | None = Field(None, description="The level to reach. By default, one from the unit's pairs")
    minutes: int = Field(DEFAULT_MINUTES, ge=1, le=MAX_HOLD_MINUTES, description="How long to hold that level")


class StandingOrderBody(SandboxAcceptanceBody):
    every_min: int = Field(DEFAULT_EVERY_MIN, ge=5, le=1440, description="The minutes between acceptances")


class StandingOrderView(View):
    unit: str
    target_mw: int | None
    minutes: int
    every_min: int
    tried_at: datetime
    last_number: int | None = Field(description="The number of the last acceptance that it sent")
    why_not: str | None = Field(description="Why it sent nothing at `tried_at`, or null if it did")
