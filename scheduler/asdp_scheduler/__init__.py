"""Runs the platform's periodic work with APScheduler. It knows when each task runs, and not what the task does."""

from asdp_scheduler.lease import Lease
from asdp_scheduler.scheduler import Scheduler, Task, running

__all__ = ["Lease", "Scheduler", "Task", "running"]
