"""The counters and histograms that this process keeps for Prometheus. No label holds a name that a user chose."""

from prometheus_client import Counter, Histogram, disable_created_metrics

disable_created_metrics()  # type: ignore[no-untyped-call]

MESSAGES = Counter("asdp_messages", "SOAP messages, and tries of outgoing ones", ["direction", "service", "verdict"])
TURNED_AWAY = Counter("asdp_turned_away", "Requests that failed through no fault of their own", ["cause"])
WRONG_TOKENS = Counter("asdp_wrong_tokens", "API requests with no token that is in force")
CRITICAL_ALARMS = Counter("asdp_critical_alarms", "Alarms that opened as critical, or became so")
ALARM_NOTICES = Counter("asdp_alarm_notices", "Tries at sending a notice of alarms", ["address", "outcome"])
REPLY = Histogram(
    "asdp_reply_seconds",
    "From a SOAP message's last byte to its reply",
    ["service"],
    buckets=(0.01, 0.05, 0.25, 1, 2.5, 5, 10, 30, 60),
)
TIMER_LATE = Histogram(
    "asdp_timer_late_seconds", "From a timer's due time to its commit", buckets=(0.25, 0.5, 0.75, 1, 2, 5, 15, 60)
)

for _cause in ("overload", "store", "error"):  # A series that begins at 1 shows no increase.
    TURNED_AWAY.labels(_cause)
