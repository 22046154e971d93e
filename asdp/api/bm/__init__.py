"""The Balancing Mechanism's routes."""

from asdp.api.bm import (
    acceptances,
    claims,
    data,
    demand_control,
    inputs,
    interconnectors,
    interruptions,
    margin,
    planning,
    price_limits,
    records,
    register,
    submissions,
    timetable,
)

MODULES = (
    register,
    data,
    submissions,
    acceptances,
    records,
    inputs,
    interruptions,
    price_limits,
    demand_control,
    claims,
    planning,
    timetable,
    margin,
    interconnectors,
)
