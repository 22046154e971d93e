"""A provider's client in Python, with zeep. Set ASDP_URL, SOAP_USERNAME and SOAP_PASSWORD, then:

python client.py declare CONTRACT NOW START END MW PRICE
python client.py meter CONTRACT NOW TIME MW
python client.py confirm CONTRACT NOW DUI INSTRUCTION
"""

import os
import sys
from datetime import datetime
from decimal import Decimal

import zeep
from zeep.exceptions import Fault
from zeep.wsse.username import UsernameToken


def connect(service):
    token = UsernameToken(os.environ["SOAP_USERNAME"], os.environ["SOAP_PASSWORD"])
    return zeep.Client(f"{os.environ['ASDP_URL']}/soap/v2/{service}?wsdl", wsse=token).service


def declare(common, start, end, mw, price):
    window = {
        "StartDateTime": datetime.fromisoformat(start),
        "EndDateTime": datetime.fromisoformat(end),
        "OfferBid": [{"OfferBid_Number": 1, "UtilisationPrice": Decimal(price), "BreakPoint": Decimal(mw)}],
    }
    return connect("Availability").Availability(**common, AvailabilityWindow=[window])


def meter(common, time, mw):
    return connect("RealtimeMetering").RealtimeMetering(
        **common, DateTimeOfMeterReading=datetime.fromisoformat(time), MeterReading=Decimal(mw)
    )


def confirm(common, dui, instruction):
    return connect("DispatchConfirmation").DispatchConfirmation(
        **common, DUI=dui, Instruction=instruction, ResponseCode="ACCEPTED"
    )


def main(command, contract, now, *rest):
    common = {"ServiceType": "STOR_OPT", "ContractID": contract, "DateTimeStamp": datetime.fromisoformat(now)}
    try:
        reply = {"declare": declare, "meter": meter, "confirm": confirm}[command](common, *rest)
    except Fault as fault:
        print(f"{type(fault).__name__}: {fault.message}")
        sys.exit(2)
    print(reply.ContractID, reply.Response)


if __name__ == "__main__":
    main(*sys.argv[1:])
