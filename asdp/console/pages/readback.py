"""Repeat back what is being typed into a form's free text, before it is saved. Nothing is changed."""

from fastapi import APIRouter
from fastapi.responses import JSONResponse, Response

from asdp.console import season_forms, typed
from asdp.console.bm import clock_times, record_forms
from asdp.console.visits import Admin, Operator, Posted
from asdp.core.web.values import Time

router = APIRouter()


@router.post("/admin/season/readback")
def season(_: Admin, form: Posted) -> Response:
    return JSONResponse({"lines": season_forms.in_words(form)})


@router.post("/bm/records/telephoned/readback")
def telephoned(_: Operator, form: Posted) -> Response:
    return JSONResponse({"lines": [f"{form['type']} of {form['unit']}: {record_forms.values_in_words(form)}"]})


@router.post("/bm/records/entry/readback")
def record(_: Operator, form: Posted) -> Response:
    return JSONResponse({"lines": record_forms.tables_in_words(form)})


@router.post("/bm/instruction/readback")
def points(_: Operator, form: Posted, near: Time) -> Response:
    found = clock_times.read(form["points"], near)
    return JSONResponse({"lines": [f"{each.level:,} MW at {typed.in_words(each.time)}" for each in found]})
