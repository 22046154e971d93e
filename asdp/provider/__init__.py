"""Write a STOR provider in Python: `Client` calls the platform, and `Callbacks` answers it.

The names here and in `asdp.testing` are asdp's whole public Python API. Every other module is internal.
"""

from asdp.core.auth.login import Login
from asdp.core.soap.faults import Fault
from asdp.provider._callbacks import Callbacks, Notice
from asdp.provider._client import Client, ticks, windows
from asdp.stor.rules.calendar import Window
from asdp.stor.rules.messages import (
    Action,
    AvailabilityConfirmation,
    Confirmation,
    ConfirmedWindow,
    Instruction,
    RealtimeMeteringNack,
    Response,
    ServiceType,
    SettlementMeteringConfirmation,
    Validation,
)

__all__ = [
    "Action",
    "AvailabilityConfirmation",
    "Callbacks",
    "Client",
    "Confirmation",
    "ConfirmedWindow",
    "Fault",
    "Instruction",
    "Login",
    "Notice",
    "RealtimeMeteringNack",
    "Response",
    "ServiceType",
    "SettlementMeteringConfirmation",
    "Validation",
    "Window",
    "ticks",
    "windows",
]
