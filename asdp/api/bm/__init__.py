"""The Balancing Mechanism's routes."""

from asdp.api.bm import data, register, submissions

MODULES = (register, data, submissions)
