"""A sandbox's platform faults."""

from tests.support.platform import ok


def add_fault(platform, service, kind, **more):
    return ok(platform.api("POST", "/sandbox/faults", {"service": service, "kind": kind} | more))


def lefts(platform):
    return [each["left"] for each in platform.get("/sandbox/faults")]


def faulted(platform, service):
    """The fault and the verdict of each of the service's messages, oldest first."""
    return [(each["fault"], each["verdict"]) for each in reversed(platform.log(service=service))]
