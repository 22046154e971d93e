"""What can change STOR's past."""

from enum import StrEnum


class ReportInput(StrEnum):
    DISPATCHES = "dispatches"
    METERING_FILES = "metering_files"
    MSID_PAIRS = "msid_pairs"
    PRICE_ADJUSTMENTS = "price_adjustments"
