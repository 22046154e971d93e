"""The documented working multiplies out in the tools that analysts use."""

from decimal import ROUND_HALF_UP, Decimal

import duckdb
import pandas as pd
import polars as pl
import pytest

from tests.support.platform import ok
from tests.support.settling import award, file_day, level, run_between
from tests.support.unit import Unit
from tests.support.xml import DAY, MORNING, at, window

pytestmark = pytest.mark.one_store

PRODUCTS = {
    "payments": [("awarded_mw", "availability_price", "paid_min"), ("delivered_mwh", "utilisation_price")],
    "awards": [("mw", "availability_price")],
    "declarations": [("mw", "price")],
    "instructions": [("MW", "IndicativePrice")],
    "performance": [("mw", "price", "delivered_share"), ("baseline_mw", "price")],
}


def in_duckdb(path, names):
    return [row[0] for row in duckdb.sql(f"SELECT {' * '.join(names)} FROM '{path}'").fetchall()]


def in_polars(path, names):
    product = pl.col(names[0])
    for name in names[1:]:
        product *= pl.col(name)
    return pl.read_parquet(path).select(product).to_series().to_list()


def in_pandas(path, names):
    frame = pd.read_parquet(path)
    product = frame[names[0]]
    for name in names[1:]:
        product = product * frame[name]
    return [None if pd.isna(each) else each for each in product]


def pennies(amount):
    return amount.quantize(Decimal("0.01"), ROUND_HALF_UP)


@pytest.mark.parametrize(("mw", "price"), [(7, "4.333"), (10_000, "1000000")])
def test_products_of_columns_are_the_money_in_duckdb_polars_and_pandas(platform, provider, tmp_path, mw, price):
    unit = Unit(platform, provider, prequalified_mw=mw, ramp_up_mw_per_min=1000, ramp_down_mw_per_min=1000)
    unit.declare(window(MORNING, mw, price))
    ok(award(unit, mw, price))
    platform.go_to(at("07:00"))
    run_between(unit, at("07:00"), at("08:00"))
    file_day(unit, level(mw, at("07:00"), at("08:10")))
    for name, products in PRODUCTS.items():
        path = tmp_path / f"{name}.parquet"
        path.write_bytes(platform.get(f"/extracts/{name}?from={DAY}&to={DAY}&format=parquet").content)
        for names in products:
            results = [[it and pennies(it) for it in tool(path, names)] for tool in (in_duckdb, in_polars, in_pandas)]
            assert results[0] == results[1] == results[2] != [], (name, names)
    path = tmp_path / "payments.parquet"
    rows = zip(in_duckdb(path, PRODUCTS["payments"][0]), in_duckdb(path, ["availability_gbp"]), strict=True)
    paid = [(pennies(product / 60), pounds) for product, pounds in rows if product]
    assert paid == [(pennies(mw * Decimal(price) * 2 / 60),) * 2]
    assert max(filter(None, in_duckdb(path, PRODUCTS["payments"][1]))) == mw * Decimal(price) / 2
