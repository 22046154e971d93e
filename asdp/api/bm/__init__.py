"""The Balancing Mechanism's routes."""

from asdp.api.bm import acceptances, data, records, register, submissions

MODULES = (register, data, submissions, acceptances, records)
