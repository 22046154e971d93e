"""When the platform's periodic work runs. What that work is, the platform says."""

from asdp_scheduler.lease import Lease
from asdp_scheduler.timetable import Jobs, Timetable, running

__all__ = ["Jobs", "Lease", "Timetable", "running"]
