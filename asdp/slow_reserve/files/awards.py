"""Read NESO's auction results by unit."""

import io
from collections.abc import Iterator
from decimal import Decimal

from asdp.core.files.csv_block import NUMBER, Array, Block, Coded, Parsing
from asdp.core.files.csv_stream import Layout, read_blocks
from asdp.slow_reserve.files.columns import CODE, NAME, PRODUCTS, read_mw, read_span, to_magnitudes
from asdp.slow_reserve.rules.days import WINDOW
from asdp.slow_reserve.rules.inputs import Award

AWARDS = Layout(
    "NESO awards",
    ("auctionUnit", "auctionProduct", "executedQuantity", "clearingPrice", "deliveryStart", "deliveryEnd"),
    times=("deliveryStart", "deliveryEnd"),
    numeric="deliveryStart",
)
LONGEST_DAYS = 366
_QUANTITY = NUMBER._replace(nullable=False)


def read_awards(content: bytes, source: str, notes: list[str]) -> Iterator[tuple[int, str, Award]]:
    """Yield each row's line, unit and award, of any service. Add to `notes` what was assumed, or raise `Invalid`."""
    for block in read_blocks(lambda: io.BytesIO(content), source, AWARDS, Parsing(notes=notes)):
        units, columns = parse_awards(block)
        awards = map(Award, *(column.tolist() for column in columns))
        yield from zip(block.lines.tolist(), units.array(), awards, strict=True)


def parse_awards(block: Block) -> tuple[Coded, list[Array]]:
    """Return each row's unit, and a column for each field of `Award`. Raise `Invalid` if a row is unusable."""
    units, products = block.parse("auctionUnit", NAME), block.parse("auctionProduct", CODE)
    mw, prices = read_mw(block, "executedQuantity", _QUANTITY), block.parse("clearingPrice", NUMBER)
    starts, ends = read_span(block, "deliveryStart", "deliveryEnd")
    is_reserve = products.where(PRODUCTS.__contains__)
    block.reject(is_reserve & prices.where(lambda price: price is None), "clearingPrice is blank")
    block.reject(
        is_reserve & ((starts % WINDOW > 0) | (ends % WINDOW > 0) | (starts == ends)),
        "an award of PSR or NSR must cover whole windows, which start on the hour and the half hour",
    )
    block.reject(ends - starts > LONGEST_DAYS * 86_400, f"an award lasts at most {LONGEST_DAYS} days")
    magnitudes = to_magnitudes(block, "executedQuantity", mw, products)
    block.parsing.errors.raise_if_any()
    prices = prices.map(lambda price: Decimal(0) if price is None else price)  # Another service's price is not used.
    return units, [products.array(), starts, ends, magnitudes, prices.array()]
