"""Test your software against a platform of its own: start it in one line, reset it in milliseconds, make it misbehave.

With pytest, ask for the fixture `asdp_sandbox`. Otherwise call `start_sandbox`.
"""

from asdp.testing._api import SandboxError
from asdp.testing._process import start_sandbox
from asdp.testing._sandbox import Clock, Sandbox
from asdp.testing._units import BmUnit, Message, Unit

__all__ = ["BmUnit", "Clock", "Message", "Sandbox", "SandboxError", "Unit", "start_sandbox"]
