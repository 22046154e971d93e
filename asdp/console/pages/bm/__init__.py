"""The Balancing section. Its tabs are listed in templates/bm/frame.html."""

from asdp.console.pages.bm import (
    acceptances,
    agents,
    event_forms,
    events,
    instructions,
    margin,
    margin_forms,
    publications,
    records,
    submissions,
    unit,
    units,
)

PAGES = (
    units,
    unit,
    acceptances,
    instructions,
    agents,
    submissions,
    records,
    events,
    event_forms,
    publications,
    margin,
    margin_forms,
)
