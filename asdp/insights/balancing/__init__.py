"""The routes of the Insights API other than /datasets. Nearly all are under /balancing."""

from asdp.insights.balancing import dynamic, market_depth, non_bm, prices, system, unit_data, units, volumes

ROUTES = tuple(
    route
    for part in (units, prices, unit_data, volumes, dynamic, non_bm, system, market_depth)
    for route in part.ROUTES
)
