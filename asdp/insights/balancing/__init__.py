"""The routes of the Insights API other than /datasets. Nearly all are under /balancing."""

from asdp.insights.balancing import dynamic, non_bm, system, unit_data, units

ROUTES = (*units.ROUTES, *unit_data.ROUTES, *dynamic.ROUTES, *non_bm.ROUTES, *system.ROUTES)
