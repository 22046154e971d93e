"""Notices of alarms, sent through Apprise to the addresses in ASDP_ALARM_URLS."""
