"""The row of each dataset. Who gets it, and by when, is in `asdp.reporting.timetable`."""

from functools import cache

from pydantic import create_model

from asdp.core.errors import NotFound
from asdp.reporting.passed_on import notices, out_turns
from asdp.reporting.passed_on.forecasts import Fortnight, LossOfLoad, SevenWeeks, Weeks, Wind, year_ahead
from asdp.reporting.passed_on.out_turns import Period, RrResult
from asdp.reporting.passed_on.parts import (
    Demand,
    Generation,
    Margin,
    OfFuel,
    OfInterconnector,
    OfUnit,
    OfZone,
    Row,
    Surplus,
    Usable,
)

CATALOGUE: dict[str, tuple[type[Row], ...]] = {
    "NDFW": (Weeks, Demand),
    "TSDFW": (Weeks, Demand),
    "OCNMFW": (Weeks, Surplus),
    "OCNMFW2": (Weeks, Margin),
    "NOU2T52W": (Weeks, Usable),
    "FOU2T52W": (Weeks, OfFuel, Usable),
    "UOU2T52W": (Weeks, OfUnit, Usable),
    "ZOU2T52W": (Weeks, OfZone, Usable),
    "NOU2T49D": (SevenWeeks, Usable),
    "ZOU2T49D": (SevenWeeks, OfZone, Usable),
    "NDFD": (Fortnight, Demand),
    "TSDFD": (Fortnight, Demand),
    "OCNMFD": (Fortnight, Surplus),
    "OCNMFD2": (Fortnight, Margin),
    "NOU2T14D": (Fortnight, Usable),
    "FOU2T14D": (Fortnight, OfFuel, Usable),
    "UOU2T14D": (Fortnight, OfUnit, Usable),
    "ZOU2T14D": (Fortnight, OfZone, Usable),
    **{f"NOUY{years}": (year_ahead(years), Usable) for years in range(1, 6)},
    **{f"ZOUY{years}": (year_ahead(years), OfZone, Usable) for years in range(1, 6)},
    "SYSTEM_ZONES": (OfZone, notices.ZoneBoundary),
    "RR_ACTIVATION": (RrResult, OfUnit),
    "RR_NEED_MET": (RrResult,),
    "RR_INTERCONNECTOR": (RrResult, OfInterconnector),
    "INDO": (Period, Demand),
    "ITSDO": (Period, Demand),
    "TEMP": (out_turns.Temperature,),
    "WINDFOR": (Wind,),
    "FUELINST": (out_turns.Spot, OfFuel, Generation),
    "FUELHH": (Period, OfFuel, Generation),
    "FUEL_TYPES": (OfUnit, notices.Fuel),
    "INDOD": (out_turns.TransmissionEnergy,),
    "FREQ": (out_turns.Frequency,),
    "REMIT": (notices.InsideInformation,),
    "LOLPDRM": (LossOfLoad,),
    "TRANSPARENCY": (notices.Transparency,),
    "QAS": (Period, OfUnit, out_turns.Absvd),
}


@cache
def row_of(dataset: str) -> type[Row]:
    """Built when it is first used, so that start-up pays nothing for it."""
    if dataset not in CATALOGUE:
        raise NotFound(f"no such dataset is passed on. Those that are: {', '.join(CATALOGUE)}")
    return create_model(dataset, __base__=CATALOGUE[dataset][::-1])  # Fields come from the last base first.
