"""A provider that is built on `asdp.provider`, against a platform that misbehaves."""

import pytest

from asdp.provider import Callbacks, Client, Response


@pytest.fixture
def obeyed():
    return []


@pytest.fixture
def generator(asdp_sandbox, obeyed):
    def obey(instruction):
        obeyed.append(instruction.action)
        return Response.ACCEPTED

    client = Client(asdp_sandbox.url, asdp_sandbox.login)
    provider = Callbacks(
        client, asdp_sandbox.callback_login, contracts=["GEN-1"], on_instruction=obey, declared_mw=lambda *_: 10
    )
    return asdp_sandbox.add_contract("GEN-1", provider, ready=True)


@pytest.mark.parametrize("kind", ["unavailable", "error", "drop", "lose_reply"])
def test_a_confirmation_that_fails_is_sent_again(asdp_sandbox, generator, obeyed, kind):
    asdp_sandbox.add_fault("DispatchConfirmation", kind)
    generator.dispatch()
    again = generator.wait_for("DispatchConfirmation", count=2)
    assert (again.verdict, again.fault, obeyed) == ("accepted", None, ["START"])


def test_a_duplicate_start_is_obeyed_once_and_a_duplicate_stop_twice(asdp_sandbox, generator, obeyed):
    asdp_sandbox.add_fault("Instruction", "duplicate", count=2)
    generator.dispatch()
    generator.wait_for("Instruction", count=2)
    generator.cease()
    asdp_sandbox.wait_until(lambda: len(obeyed) == 3)
    assert obeyed == ["START", "STOP", "STOP"]


@pytest.mark.parametrize(("kind", "code"), [("wrong_mw", "DCS_Error2"), ("stale_stamp", "DCS_Error3")])
def test_a_wrong_instruction_is_not_obeyed(asdp_sandbox, generator, obeyed, kind, code):
    asdp_sandbox.add_fault("Instruction", kind)
    with pytest.raises(AssertionError, match=code):
        generator.dispatch()
    assert obeyed == []
