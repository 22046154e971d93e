"""A sandbox's message log, and handles on its STOR and BM units."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any
from urllib.parse import quote

from asdp.testing._api import WAIT_S, Api, wait_until

Number = Decimal | float
_PAGE = 1000


@dataclass(frozen=True, kw_only=True)
class Message:
    """One SOAP message to or from the platform, with its verdict."""

    id: int
    at: datetime
    direction: str
    service: str
    provider: str | None
    contract_id: str | None
    verdict: str
    code: str | None
    fault: str | None
    why: str
    _api: Api = field(repr=False, compare=False)

    @property
    def xml(self) -> str | None:
        text: str | None = self._api("GET", f"/messages/{self.id}")["xml"]
        return text

    def __str__(self) -> str:
        verdict = " ".join(filter(None, (self.verdict, self.code, self.fault and f"[fault: {self.fault}]")))
        head = f"{self.at:%Y-%m-%d %H:%M:%S} {self.direction:<3} {self.service} {self.contract_id or '-'}"
        return f"{head}: {verdict}. {self.why}"


def list_messages(api: Api, **filters: str | None) -> list[Message]:
    """Return every logged message that matches, oldest first."""
    rows: list[dict[str, Any]] = []
    while len(rows) % _PAGE == 0 and (
        page := api("GET", "/messages", limit=_PAGE, before=rows[-1]["id"] if rows else None, **filters)
    ):
        rows += page
    names = Message.__annotations__.keys() - {"at", "_api"}
    return [
        Message(at=datetime.fromisoformat(row["at"]), _api=api, **{name: row[name] for name in names})
        for row in reversed(rows)
    ]


def wait_for_message(api: Api, service: str, count: int, timeout: float, **filters: str | None) -> Message:
    """Return the `count`th matching message, once it has its verdict."""
    __tracebackhide__ = True
    if count < 1:
        raise ValueError("count must be at least 1")

    def decided() -> list[Message]:
        return [each for each in list_messages(api, service=service, **filters) if each.verdict != "sending"]

    wanted = "".join(f", {name}={value}" for name, value in filters.items() if value)
    if service == "RealtimeMetering":
        wanted += ". Accepted readings are not logged: wait until the unit's readings() has them"
    return wait_until(
        lambda: decided()[count - 1 :],
        timeout,
        lambda: f"the log has {len(decided())} of the {count} expected: service={service}{wanted}",
    )[0]


class Unit:
    """A STOR contract in a sandbox, and what the control room can do with it."""

    def __init__(self, api: Api, contract_id: str) -> None:
        self.id = contract_id
        self._api = api
        self._name = quote(contract_id, safe="")

    def __repr__(self) -> str:
        return f"<Unit {self.id}>"

    def show(self) -> dict[str, Any]:
        """Return the unit as `GET /units/{id}` shows it."""
        unit: dict[str, Any] = self._api("GET", f"/units/{self._name}")
        return unit

    @property
    def state(self) -> str:
        """`idle`, `starting`, `running`, `stopping` or `recovering`."""
        return str(self.show()["state"])

    def make_ready(self, *, mw: int | None = None, price: Number | None = None) -> None:
        """Declare for the rest of today and for tomorrow, whatever the gates, and give the unit a heartbeat."""
        self._api("POST", f"/sandbox/units/{self._name}/ready", without_none(mw=mw, price=price))

    def keep_heartbeat(self, mw: Number | None = None) -> None:
        """Have the platform supply each reading that is not sent: `mw`, or else what the unit is instructed to do."""
        self._api("PUT", f"/sandbox/heartbeats/{self._name}", without_none(mw=mw))

    def drop_heartbeat(self) -> None:
        self._api("DELETE", f"/sandbox/heartbeats/{self._name}")

    def dispatch(self, *, wait: bool = True, timeout: float = WAIT_S) -> str:
        """Send a START, and return its dispatch identifier (DUI). With `wait`, the provider must accept it."""
        __tracebackhide__ = True
        return self._instruct("dispatch", {}, timeout if wait else None)

    def cease(self, kind: str = "normal", *, wait: bool = True, timeout: float = WAIT_S) -> str:
        """Send a STOP, and return its dispatch identifier (DUI). With `wait`, the provider must accept it."""
        __tracebackhide__ = True
        return self._instruct("cease", {"kind": kind}, timeout if wait else None)

    def wait_for(self, service: str, *, count: int = 1, verdict: str | None = None, timeout: float = WAIT_S) -> Message:
        """Return the unit's `count`th message of a service, and of a verdict if one is given, once there is one."""
        __tracebackhide__ = True
        return wait_for_message(self._api, service, count, timeout, contract_id=self.id, verdict=verdict)

    def messages(self, service: str | None = None) -> list[Message]:
        return list_messages(self._api, contract_id=self.id, service=service)

    def verdicts(self, service: str | None = None) -> list[str]:
        return [message.verdict for message in self.messages(service)]

    def readings(self) -> list[dict[str, Any]]:
        """Return yesterday's and today's accepted readings, oldest first, with any that the sandbox supplied."""
        today = datetime.fromisoformat(self._api("GET", "/clock")["now"]).date()
        day = timedelta(days=1)  # The range ends tomorrow, since the local date may be ahead of UTC's.
        return list(
            self._api("GET", "/extracts/rtm", contract=self.id, format="json", from_=today - day, to=today + day)
        )

    def _instruct(self, command: str, body: dict[str, str], timeout: float | None) -> str:
        __tracebackhide__ = True
        dui: str = self._api("POST", f"/units/{self._name}/{command}", body)["dui"]

        def answered() -> dict[str, Any] | None:
            latest = self._api("GET", f"/units/{self._name}/dispatches", limit=1)[0]["instructions"][-1]
            return latest if latest["outcome"] else None

        def unanswered() -> str:
            about_it = [
                each
                for each in list_messages(self._api)
                if each.service in ("Instruction", "DispatchConfirmation") and each.contract_id in (self.id, None)
            ]
            return ". The last message: ".join([f"{self.id} has not confirmed its {action}", *map(str, about_it[-1:])])

        action = "START" if command == "dispatch" else "STOP"
        if timeout is not None:
            instruction = wait_until(answered, timeout, unanswered)
            if instruction["outcome"] != "accepted":
                why = " ".join(filter(None, map(instruction.get, ("outcome", "error_code", "delivery_problem"))))
                raise AssertionError(f"the {action} of {self.id} was not accepted: {why}")
        return dui


class BmUnit:
    """A Balancing Mechanism unit in a sandbox."""

    def __init__(self, api: Api, name: str) -> None:
        self.name = name
        self._api = api
        self._path = f"/bm/units/{quote(name, safe='')}"

    def __repr__(self) -> str:
        return f"<BmUnit {self.name}>"

    def make_ready(self, *, mw: int | None = None, price: Number | None = None) -> None:
        """Give it the data of an idle battery for the rest of today and for tomorrow, whatever the gates."""
        self._api("POST", f"/sandbox{self._path}/ready", without_none(mw=mw, price=price))

    def instruct(self, target_mw: int, minutes: int = 30, **fields: Any) -> dict[str, Any]:
        """Issue an acceptance, and return it with its volumes and cost. `fields` are those of the API."""
        body = {"target_mw": target_mw, "minutes": minutes, **fields}
        return dict(self._api("POST", f"{self._path}/acceptances", body))

    def wait_for_answer(self, number: int, *, timeout: float = WAIT_S) -> str:
        """Return an acceptance's state, such as `confirmed`, once its control point has answered."""
        __tracebackhide__ = True

        def answer() -> str:
            state: str = self._api("GET", f"{self._path}/acceptances/{number}")["state"]
            return "" if state == "issued" else state

        return wait_until(answer, timeout, lambda: f"acceptance {number} of {self.name} has no answer")


def without_none(**fields: object) -> dict[str, object]:
    return {name: value for name, value in fields.items() if value is not None}
