"""One case being tried: what it can ask of the provider, and the evidence that it gathers."""

from dataclasses import dataclass, field
from typing import Any

from asdp.stor.rules.messages import Message
from asdp.tools.conformance.bench import Bench, Declared
from asdp.tools.conformance.exchanges import Exchange, Said
from asdp.tools.conformance.unit import declared_now, head
from asdp.tools.conformance.units import Units
from asdp.tools.conformance.verdicts import Failed


@dataclass(frozen=True)
class Trial:
    bench: Bench
    units: Units
    evidence: list[Exchange] = field(default_factory=list)

    @property
    def head(self) -> dict[str, Any]:
        return head(self.bench, self.bench.plan.contracts[0])

    async def declaration(self) -> Declared:
        """The first contract's latest that had a window accepted."""
        await declared_now(self.bench, contract_id := self.bench.plan.contracts[0])
        return next(each for each in reversed(self.bench.declared[contract_id]) if each.judgement.accepted)

    async def taken(self, message: Message) -> str:
        return self.expect_200(await self.bench.caller.send(message))

    def expect_200(self, said: Said) -> str:
        self.evidence.append(said)
        if said.status != 200:
            raise Failed(f"It got {said.summary}.")
        return f"It got {said.summary}."
