"""The Balancing section. Its tabs are listed in templates/bm/frame.html."""

from asdp.console.pages.bm import agents, submissions, unit, units

PAGES = (units, unit, agents, submissions)
