"""Every part's `RecoveryHooks`. They are not in `asdp.app`, so that `asdp restore` need not import its routes."""

from asdp.bm.recovery import BmRecovery
from asdp.reporting.service import ReportingRecovery
from asdp.runs.service import RunsRecovery
from asdp.stor.recovery import StorRecovery

RECOVERY_HOOKS = (RunsRecovery(), StorRecovery(), BmRecovery(), ReportingRecovery())
