"""All that Slow Reserve adds to the platform."""

from asdp.market import Market
from asdp.slow_reserve import repository  # noqa: F401

SLOW_RESERVE = Market()
