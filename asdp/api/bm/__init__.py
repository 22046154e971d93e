"""The Balancing Mechanism's routes."""

from asdp.api.bm import acceptances, data, inputs, records, register, submissions

MODULES = (register, data, submissions, acceptances, records, inputs)
