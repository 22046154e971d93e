"""A platform on the second set of WSDLs. Plain zeep is the provider, and the set's own files judge callbacks."""

from decimal import Decimal

import pytest
import requests
import zeep
from lxml import etree
from zeep.wsse.username import UsernameToken

from asdp.core.errors import Invalid
from asdp.core.settings import Settings
from tests.support.demo import demo
from tests.support.platform import InProcess, explanation, fault, ok
from tests.support.provider import soon
from tests.support.xml import CALLBACK_LOGIN, LOGIN, MORNING, OTHER_WSDL, SOAP, at, security, stamps_of, tags, z

pytestmark = pytest.mark.one_store

CALLBACKS = {
    "OffersJudged": "PartnerNotices/offersJudged",
    "MeterFileJudged": "PartnerNotices/meterFileJudged",
    "CallUnit": "UnitControl/CallUnit",
    "ReportSilence": "UnitControl/ReportSilence",
}


@pytest.fixture
def settings(settings):
    return settings.model_copy(update={"wsdl_dir": OTHER_WSDL})


@pytest.fixture
def schemas(tmp_path):
    control, data = etree.parse(OTHER_WSDL / "UnitControl.wsdl").iterfind("{*}types/{*}schema")
    (tmp_path / "data.xsd").write_bytes(etree.tostring(data))
    control.find("{*}import").set("schemaLocation", (tmp_path / "data.xsd").as_uri())
    return {
        "http://esb.example/control": etree.XMLSchema(etree.fromstring(etree.tostring(control))),
        "urn:example:esb:notices": etree.XMLSchema(file=str(OTHER_WSDL / "xsd" / "Notices.xsd")),
    }


@pytest.fixture
def called(provider, schemas):
    """The next callback with this Body element, once it has passed its schema."""

    def take(name):
        message = soon(lambda: [each for each in provider.received if each.service == name])[0]
        provider.received.remove(message)
        (body,) = message.root.find("{*}Body")
        schemas[etree.QName(body).namespace].assertValid(body)
        assert message.headers["SOAPAction"] == f'"urn:example:esb:{CALLBACKS[name]}"'
        assert (message["Username"], message["Password"], message["ContractID"]) == (*CALLBACK_LOGIN, "U-1")
        return message

    return take


def generated(platform, name):
    session = requests.Session()
    session.trust_env = False
    url, transport = f"{platform.url}/soap/v2/{name}?wsdl", zeep.Transport(session=session)
    return zeep.Client(url, wsse=UsernameToken(*LOGIN), transport=transport).service


def head(platform, contract_id="U-1"):
    return {"ServiceType": "STOR_OPT", "ContractID": contract_id, "DateTimeStamp": platform.now}


def offers(platform, *mws, contract_id="U-1"):
    span = {"StartDateTime": MORNING[0], "EndDateTime": MORNING[1]}
    bids = ({"OfferBid_Number": 1, "BreakPoint": mw, "UtilisationPrice": 150, "Currency": "GBP"} for mw in mws)
    windows = [span | {"BidList": {"OfferBid": [bid]}} for bid in bids]
    extras = {"Trace": {"CorrelationID": "c-1"}, "TraderNote": "as usual", "schemaVersion": "2"}
    return head(platform, contract_id) | extras | {"WindowList": {"AvailabilityWindow": windows}}


def test_the_whole_loop(unit, platform, called):
    # Each WSDL has two of the services, and a generated client sends both to the one address.
    trading, telemetry = generated(platform, "Availability"), generated(platform, "SettlementMetering")

    def answer(call):
        fields = {"DUI": call["DUI"], "Instruction": call.every("Instruction")[-1], "ResponseCode": "ACCEPTED"}
        assert trading.answerCall(head(platform) | fields).Response == "SUCCESS"

    outcome = trading.submitOffers(offers(platform, 10))
    assert (outcome.Response, outcome.ContractID) == ("SUCCESS", "U-1")
    verdict = called("OffersJudged")
    assert (verdict["Confirmation"], verdict.window_reasons) == ("ACCEPTED", [None])
    assert verdict["StartDateTime"] == z(MORNING[0])
    trading.submitOffers(offers(platform, Decimal("9.5")))
    assert called("OffersJudged").window_reasons == ["AS_Error31"]

    platform.go_to(at("07:00"))
    called("ReportSilence")
    sample = {"DateTimeOfMeterReading": at("07:00"), "MeterReading": 1e-07, "Frequency": 50.02}
    assert telemetry.pushSample({"Sample": sample, "Sender": head(platform)}).Response == "SUCCESS"
    assert float(unit.view["meter_mw"]) == 1e-07

    dui = ok(unit.command("dispatch"))["dui"]
    start = called("CallUnit")
    assert (start["DUI"], start["VolumeRequested"], start.every("Instruction")[-1]) == (dui, "10", "START")
    answer(start)
    assert unit.state == "running"
    ok(unit.command("cease", kind="emergency"))
    stop = called("CallUnit")
    assert (stop["DUI"], stop.every("Instruction")[-1]) == (f"E-{dui}", "STOP")
    answer(stop)
    assert unit.state == "recovering"

    platform.go_to(at("07:03"))
    nack = called("ReportSilence")
    assert (nack["ErrorCode"], nack["StartDateTime"]) == ("RTM_Error1", z(at("07:00")))

    platform.put_clock_at(at("09:00", 1))
    minutes = [{"DateTimeOfMeterReading": each, "MeterReading": 0.5} for each in stamps_of()]
    telemetry.pushMeterFile(head(platform), {"MeterReadingWindow": minutes})
    taken = called("MeterFileJudged")
    assert (taken["Confirmation"], taken["ReasonList"], taken["EndDateTime"]) == ("ACCEPTED", None, z(at("04:59", 1)))
    telemetry.pushMeterFile(head(platform), {"MeterReadingWindow": [{"DateTimeOfMeterReading": at("06:00")}]})
    refused = called("MeterFileJudged")
    assert (refused["Confirmation"], len(refused.every("Reason")) > 1) == ("REJECTED", True)

    with pytest.raises(zeep.exceptions.Fault, match=r"^Invalid ContractID$"):
        trading.submitOffers(offers(platform, 10, contract_id="nobody"))
    assert platform.log(verdict="refused")[0]["service"] == "Availability"
    assert list(generated(platform, "Instruction")._operations) == ["CallUnit", "ReportSilence"]


def test_a_schema_fault_gives_the_line_and_the_cause(unit, platform):
    reading = f"""<s:Envelope xmlns:s="{SOAP}"><s:Header>{security()}</s:Header><s:Body>
        <t:pushSample xmlns:t="http://esb.example/telemetry/2"><arg0>
          <Sample>{tags(DateTimeOfMeterReading=platform.now)}
            <MeterReading>5</MeterReading></Sample>
          <Sender>{tags(ContractID="U-1", DateTimeStamp=platform.now, ServiceType="STOR")}</Sender>
        </arg0></t:pushSample></s:Body></s:Envelope>"""

    def refusal(old, new):
        return platform.soap("RealtimeMetering", reading.replace(old, new))

    for old, new, cause in [
        (">5<", ">five<", "line 4: MeterReading: 'five' is not an xs:double"),
        (">5<", ">INF<", "line 4: MeterReading is 'INF'"),
        (">5<", ">NaN<", "line 4: MeterReading is 'NaN': it is not a number"),
        ("<MeterReading>5</MeterReading>", "", "line 2: pushSample lacks MeterReading"),
        (">STOR<", ">FFR<", "line 5: ServiceType is 'FFR'"),
        ("t:pushSample", "t:ping", "the Body must hold one pushSample"),
    ]:
        assert fault(refusal(old, new)).startswith(f"XSD validation failed: {cause}")
    assert explanation(refusal("arg0", "t:arg0")) == "arg0 belongs in no namespace"


@pytest.mark.slow
def test_the_demo_runs_on_it(tmp_path):
    with demo(tmp_path, arguments=("--wsdl-dir", str(OTHER_WSDL))) as running:
        assert "36 of 36 simulated units can be dispatched now" in running.welcome
        ok(running.api("POST", "/units/BAT-1/dispatch"))
        soon(lambda: running.get("/units/BAT-1")["state"] == "running")
        assert "CallUnit" in running.xml_of(running.log(service="Instruction")[0])
        assert running.log(verdict="refused") == running.log(verdict="undelivered") == []


def test_a_set_that_will_not_do_stops_the_start_before_a_store_is_made(tmp_path, monkeypatch):
    monkeypatch.setenv("ASDP_WSDL_DIR", str(tmp_path))
    with pytest.raises(Invalid, match=r"there is no \.wsdl file in"):
        InProcess(Settings.scratch(tmp_path / "store"))
    assert list(tmp_path.iterdir()) == []
