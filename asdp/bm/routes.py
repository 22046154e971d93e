"""The Balancing Mechanism's routes."""

from asdp.bm.acceptances import routes as acceptance_routes
from asdp.bm.claims import routes as claim_routes
from asdp.bm.events import routes as event_routes
from asdp.bm.external_data import routes as external_data_routes
from asdp.bm.margin import routes as margin_routes
from asdp.bm.records import routes as record_routes
from asdp.bm.register import routes as register_routes
from asdp.bm.submissions import routes as submission_routes
from asdp.reporting.routes import timetable

MODULES = (
    register_routes,
    submission_routes,
    acceptance_routes,
    record_routes,
    external_data_routes,
    event_routes,
    claim_routes,
    margin_routes,
    timetable,
)
