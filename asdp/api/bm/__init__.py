"""The Balancing Mechanism's routes."""

from asdp.api.bm import acceptances, data, register, submissions

MODULES = (register, data, submissions, acceptances)
