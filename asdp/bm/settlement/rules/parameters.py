"""The parameters of the imbalance price, by the settlement day from which they apply."""

from datetime import date, timedelta
from decimal import Decimal
from typing import NamedTuple

MODEL_VERSION = 1
"""Raised by any change to the settlement rules that can change a result."""


class Parameters(NamedTuple):
    since: date
    de_minimis_mwh: Decimal
    """The de minimis acceptance threshold, DMAT (T1.8)."""
    cadl: timedelta
    """The continuous acceptance duration limit (T1.9)."""
    par_mwh: Decimal
    """The price average reference volume (T1.10)."""
    replacement_par_mwh: Decimal
    """The replacement price average reference volume, RPAR (T1.11)."""
    value_of_lost_load: Decimal
    """In £/MWh (T1.12)."""


PARAMETERS = (
    # Modification P305 brought in the single price.
    Parameters(date(2015, 11, 5), Decimal(1), timedelta(minutes=15), Decimal(50), Decimal(1), Decimal(3000)),
    # T1.10.2 and T1.12.2.
    Parameters(date(2018, 11, 1), Decimal(1), timedelta(minutes=15), Decimal(1), Decimal(1), Decimal(6000)),
    # Elexon's notice "DMAT and CADL will be reduced on 1 April 2019".
    Parameters(date(2019, 4, 1), Decimal("0.1"), timedelta(minutes=10), Decimal(1), Decimal(1), Decimal(6000)),
)


def parameters_on(day: date) -> Parameters:
    """Return the parameters of a settlement day. A day before the table takes its first row."""
    return next((row for row in reversed(PARAMETERS) if row.since <= day), PARAMETERS[0])
