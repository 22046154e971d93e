"""Tell a store that has failed from a statement that is wrong."""

from sqlalchemy import exc

_READ_ONLY, _NOT_PERMITTED = "25006", "42501"
_ALSO_THE_SERVERS = (_READ_ONLY, _NOT_PERMITTED)
_NO_ROOM = ("53100", "SQLITE_FULL", "SQLITE_IOERR")


def of_the_store(error: BaseException) -> bool:
    if isinstance(error, exc.OperationalError | exc.TimeoutError | exc.PendingRollbackError):
        return True
    return isinstance(error, exc.DBAPIError) and (error.connection_invalidated or _code(error) in _ALSO_THE_SERVERS)


def for_want_of_room(error: BaseException) -> bool:
    return _code(error).startswith(_NO_ROOM)


def cause(error: BaseException) -> str:
    """The driver's first line, which holds neither the statement nor its values."""
    if isinstance(error, exc.TimeoutError):
        return "all of its connections are in use"
    if _code(error) == _READ_ONLY:
        return "it is read-only: the server is a standby, or default_transaction_read_only is on"
    return str(getattr(error, "orig", error)).partition("\n")[0]


def _code(error: BaseException) -> str:
    original = getattr(error, "orig", None)
    return getattr(original, "sqlstate", None) or getattr(original, "sqlite_errorname", None) or ""
