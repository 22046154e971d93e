"""`Sandbox`, which drives a sandbox platform over HTTP, and its `Clock`."""

from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, TypeVar

from asdp.core.auth.login import Login
from asdp.testing._api import WAIT_S, Api, SandboxError, wait_until
from asdp.testing._hosting import Application, Host, answer_200
from asdp.testing._units import BmUnit, Message, Unit, list_messages, wait_for_message, without_none

T = TypeVar("T")

_MESSAGES_SHOWN = 200
_LOG_LINES_SHOWN = 40


class Clock:
    """A sandbox's clock. Whatever falls due in a jump happens at its own time, before the jump returns."""

    def __init__(self, api: Api) -> None:
        self._api = api

    def now(self) -> datetime:
        return datetime.fromisoformat(self._api("GET", "/clock")["now"])

    def set(self, moment: datetime | str, *, speed: float = 0) -> None:
        """Jump to a time, and then run at `speed`. The clock can go back only until a unit is added."""
        self._api("POST", "/clock", {"set": moment, "speed": speed})

    def advance(self, length: timedelta | float, *, speed: float = 0) -> None:
        """Jump forward by a length of time, or a number of seconds, and then run at `speed`."""
        seconds = length.total_seconds() if isinstance(length, timedelta) else length
        self._api("POST", "/clock", {"advance_s": seconds, "speed": speed})


class Sandbox:
    """A sandbox platform at `url`, driven with an admin's `token`."""

    login = Login("provider", "provider-password")
    """The default provider's login."""
    callback_login = Login("platform", "platform-password")
    """The login with which the platform calls the default provider."""
    agent_login = Login("AGENT", "agent-password")
    """The default trading agent's login."""

    def __init__(self, url: str, token: str, *, edt_port: int | None = None, log: Path | None = None) -> None:
        self.url = url.rstrip("/")
        self.token = token
        self.edt_port = edt_port
        self.api = Api(self.url, token)
        self.clock = Clock(self.api)
        self._log = log
        self._log_read = 0
        self._hosts: list[tuple[object, Host]] = []
        self._providers: dict[str, tuple[Login, Login]] = {}
        self._agents: list[str] = []

    def __repr__(self) -> str:
        return f"<Sandbox at {self.url}>"

    def reset(self, now: datetime | str | None = None) -> None:
        """Empty the sandbox. Its clock then runs at the real time, or is frozen at `now`."""
        self.stop_serving()
        self._log_read = self._log.stat().st_size if self._log else 0
        self.api("POST", "/sandbox/reset", without_none(now=now))
        self._providers, self._agents = {}, []

    def add_provider(self, login: Login = login, callback_login: Login = callback_login) -> None:
        """Register a provider. The first one that is added holds every contract that names no other."""
        callback = {"callback_username": callback_login.username, "callback_password": callback_login.password}
        self._seed(providers=[{"username": login.username, "password": login.password, **callback}])
        self._providers[login.username] = login, callback_login

    def add_contract(
        self, contract_id: str = "GEN-1", callbacks: str | Application | None = None, **terms: Any
    ) -> Unit:
        """Register a STOR contract, and the default provider if there is none yet. `terms` are a seed's fields.

        `callbacks` is your software's URL, or an ASGI application to serve. Without it, every instruction is accepted.
        """
        if "provider" not in terms and not self._providers:
            self.add_provider()
        entry = {"id": contract_id, "provider": next(iter(self._providers), None), **terms}
        if callbacks is not None:
            entry["callback_url"] = callbacks if isinstance(callbacks, str) else self.serve(callbacks)
        elif not entry.keys() & {"urls", "callback_url"}:
            entry["urls"] = self._serve_obedient_provider(entry["provider"], contract_id)
        self._seed(contracts=[entry])
        return Unit(self.api, contract_id)

    def add_agent(self, login: Login = agent_login) -> None:
        """Register a trading agent. The first one that is added holds every BM unit that names no other."""
        self._seed(agents=[{"name": login.username, "password": login.password}])
        self._agents.append(login.username)

    def add_bm_unit(self, name: str = "UNIT-1", **fields: Any) -> BmUnit:
        """Register a BM unit, and the default trading agent if there is none yet. `fields` are a seed's."""
        if "agent" not in fields and not self._agents:
            self.add_agent()
        self._seed(bm_units=[{"name": name, "agent": next(iter(self._agents), None), **fields}])
        return BmUnit(self.api, name)

    def add_token(self, role: str, *, provider: str | None = None) -> str:
        """Return a new API token. With the role `provider`, it is the first provider's unless another is named."""
        party = provider or (next(iter(self._providers), None) if role == "provider" else None)
        return str(self._seed(tokens=[{"name": role, "role": role, "provider": party}])["tokens"][role])

    def add_fault(
        self, service: str, kind: str, count: int = 1, *, contract_id: str | None = None, delay_s: float | None = None
    ) -> None:
        """Make the platform misbehave with the next `count` messages of a service."""
        fault = without_none(service=service, kind=kind, count=count, contract_id=contract_id, delay_s=delay_s)
        self.api("POST", "/sandbox/faults", fault)

    def clear_faults(self) -> None:
        self.api("DELETE", "/sandbox/faults")

    def messages(self, service: str | None = None) -> list[Message]:
        """Return the message log, oldest first. Real-time readings that were accepted are not in it."""
        return list_messages(self.api, service=service)

    def verdicts(self, service: str | None = None) -> list[str]:
        return [message.verdict for message in self.messages(service)]

    def alarms(self) -> list[dict[str, Any]]:
        """Return the open alarms, oldest first."""
        return list(self.api("GET", "/alarms"))

    def wait_for(self, service: str, *, count: int = 1, verdict: str | None = None, timeout: float = WAIT_S) -> Message:
        """Return the `count`th message of a service, and of a verdict if one is given, once there is one."""
        __tracebackhide__ = True
        return wait_for_message(self.api, service, count, timeout, verdict=verdict)

    def wait_until(self, condition: Callable[[], T | None], *, timeout: float = WAIT_S) -> T:
        """Call `condition` until its result is true, and return that."""
        __tracebackhide__ = True
        return wait_until(condition, timeout, lambda: "the condition is still false")

    def serve(self, app: Application) -> str:
        """Serve an ASGI application on loopback, in a thread, until the next reset. Return its URL."""
        host = next((host for served, host in self._hosts if served is app), None)
        if host is None:
            self._hosts.append((app, host := Host(app)))
        return f"{host.url}/"

    def stop_serving(self) -> None:
        while self._hosts:
            self._hosts.pop()[1].close()

    def describe(self) -> str:
        """Return the end of the message log as text, with the open alarms and what the platform itself has logged."""
        try:
            messages = self.messages()
            left_out = [f"({len(messages) - _MESSAGES_SHOWN} earlier messages)"] if messages[_MESSAGES_SHOWN:] else []
            lines = [*left_out, *map(str, messages[-_MESSAGES_SHOWN:])] or ["No message has been sent or received."]
            lines += (f"Alarm on {each['contract_id']}: {each['message']}" for each in self.alarms())
            lines.append(f"The sandbox's clock shows {self.clock.now():%Y-%m-%d %H:%M:%S} UTC.")
        except SandboxError as error:
            lines = [str(error)]
        logged = self._log.read_bytes()[self._log_read :].decode(errors="replace").splitlines() if self._log else []
        if unusual := [line for line in logged if "[info " not in line]:
            lines += ["The platform logged:", *unusual[-_LOG_LINES_SHOWN:]]
        return "\n".join(lines)

    def close(self) -> None:
        """Stop serving applications, and close the connections. The platform goes on."""
        self.stop_serving()
        self.api.close()

    def _seed(self, **seed: object) -> Any:
        return self.api("POST", "/sandbox/seed", seed)

    def _serve_obedient_provider(self, provider: str, contract_id: str) -> dict[str, str]:
        """Return the callback URLs of a provider that accepts every valid instruction, and ignores other messages."""
        from asdp.provider import Callbacks, Client, Response

        if provider not in self._providers:
            raise ValueError(f"add {provider} with add_provider first, or give the contract its callbacks")
        login, callback_login = self._providers[provider]
        client = Client(self.url, login, now=self.clock.now)
        app = Callbacks(client, callback_login, contracts=[contract_id], on_instruction=lambda _: Response.ACCEPTED)
        others = dict.fromkeys(
            ("availability_confirmation", "rtm_nack", "settlement_confirmation"), self.serve(answer_200)
        )
        return {"instruction": self.serve(app), **others}
