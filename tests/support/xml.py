"""SOAP written by hand, so that the tests do not lean on the code that they test."""

from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from xml.sax.saxutils import escape
from zoneinfo import ZoneInfo

SOAP = "http://schemas.xmlsoap.org/soap/envelope/"
WSSE = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd"
OTHER_WSDL = Path(__file__).parent / "other_wsdl"
NAMESPACE = "http://www.nationalgrid.com/pas/cdsa/"
LOGIN = ("acme", "acme's inbound s3cret")
CALLBACK_LOGIN = ("platform", "acme's callback s3cret")

DAY = date(2026, 1, 14)
"""A Wednesday in GMT. Its firm windows are 06:00–13:00 and 16:00–20:30."""


def at(wall, days=0, day=DAY):
    local = datetime.fromisoformat(f"{day + timedelta(days=days)} {wall}").replace(tzinfo=ZoneInfo("Europe/London"))
    return local.astimezone(UTC)


def seconds(count):
    return timedelta(seconds=count)


def z(moment):
    return moment.isoformat().replace("+00:00", "Z")


DAWN, MORNING, AFTERNOON = (at("05:00"), at("06:00")), (at("06:00"), at("13:00")), (at("13:00"), at("16:00"))
EVENING, NIGHT = (at("16:00"), at("20:30")), (at("20:30"), at("05:00", 1))
OPTIONAL = (DAWN, AFTERNOON, NIGHT)


def tags(**values):
    written = ((name, z(value) if isinstance(value, datetime) else value) for name, value in values.items())
    return "".join(f"<{name}>{escape(str(value))}</{name}>" for name, value in written if value is not None)


def security(login=LOGIN):
    token = tags(Username=login[0], Password=login[1])
    return f'<Security xmlns="{WSSE}"><UsernameToken>{token}</UsernameToken></Security>'


def wrap(service, inner, login=LOGIN):
    body = f'<{service}Details xmlns="{NAMESPACE}{service}">{inner}</{service}Details>'
    return f'<s:Envelope xmlns:s="{SOAP}"><s:Header>{security(login)}</s:Header><s:Body>{body}</s:Body></s:Envelope>'


def offer_bid(mw=None, price=None, number=1, availability_price=None):
    inner = tags(OfferBid_Number=number, UtilisationPrice=price, BreakPoint=mw, AvailabilityPrice=availability_price)
    return f"<OfferBid>{inner}</OfferBid>"


def window(span, mw=None, price=None, *, bids=None):
    inner = tags(StartDateTime=span[0], EndDateTime=span[1]) + (offer_bid(mw, price) if bids is None else bids)
    return f"<AvailabilityWindow>{inner}</AvailabilityWindow>"


def minute(moment, mw=0, headroom=None):
    inner = tags(DateTimeOfMeterReading=moment, MeterReading=mw, AvailableHeadroom=headroom)
    return f"<MeterReadingWindow>{inner}</MeterReadingWindow>"


def stamps_of(day=DAY):
    moment, stamps = at("05:00", day=day), []
    while moment < at("05:00", 1, day=day):
        stamps.append(moment)
        moment += seconds(60)
    return stamps


def whole_day(day=DAY, mw=0, headroom=None):
    return [minute(stamp, mw, headroom) for stamp in stamps_of(day)]
