"""`asdp reserve statement --html`."""

import hashlib
import re
from decimal import Decimal

import pytest
from lxml import html

from asdp.tools.reserve_report import plot
from tests.support.reserve_sample import Sample


def make_page(sample, *arguments):
    path = sample.path.parent / "page.html"
    sample.run("statement", "--html", path, *arguments)
    return html.fromstring(path.read_text())


def pounds(text):
    return Decimal(re.sub("[^0-9.]", "", text))


def entry(page, heading):
    [article] = page.xpath("//article[contains(header/h4, $heading)]", heading=heading)
    return article


def points(article, style):
    [path] = article.xpath(".//path[@class=$style]/@d", style=style)
    numbers = list(map(int, re.findall(r"-?\d+", path.replace("h0", ""))))
    return list(zip(numbers[::2], numbers[1::2], strict=False))


def test_the_grid_the_causes_and_the_defaults_each_count_a_window_once(sample):
    page, rows = make_page(sample), sample.rows("statement")
    for verdict in ("paid", "lost", "not judged"):
        widths = page.xpath("//svg[@class='grid']//rect[@class=$style]/@width", style=verdict.replace(" ", "-"))
        assert sum(map(int, widths)) == 18 * sum(row["verdict"] == verdict for row in rows)
    lost = sum(Decimal(row["lost_gbp"]) for row in rows)
    causes = list(map(pounds, page.xpath("//h2[@id='causes']/following::table[1]/tbody/tr/td[3]/text()")))
    assert (sum(causes), causes) == (lost, sorted(causes, reverse=True))
    assert sum(map(pounds, page.xpath("//article/header/b/text()"))) == lost


@pytest.mark.parametrize(
    ("heading", "band", "first_failure_s"),
    [("ENGINE-1 · PSR · 2026-06-08", (0, 9.6), 795), ("PUMP-1 · NSR · 2026-06-07", (-5.8, -1), 480)],
)
def test_a_plot_has_the_band_in_the_products_direction_and_marks_the_failure(sample, heading, band, first_failure_s):
    article = entry(make_page(sample), heading)
    _, low, *_, high = ((int(each.get("y")) - 7, each.text.replace("−", "-")) for each in article.find(".//g"))
    slope = (float(high[1]) - float(low[1])) / (high[0] - low[0])
    levels = [float(low[1]) + (y - low[0]) * slope for _, y in points(article, "band")]
    assert (min(levels), max(levels)) == pytest.approx(band, abs=0.05)
    assert points(article, "failed")[0][0] == plot.LEFT + (plot.RIGHT - plot.LEFT) * first_failure_s // 1800
    assert "Terms 9.4b-e" in article.text_content()


def test_a_gap_in_the_metering_breaks_the_line_in_the_window_before_too(sample):
    sample.remove_lines("metering.csv", "ENGINE-1,2026-06-08T14:1")
    article = entry(make_page(sample), "ENGINE-1 · PSR · 2026-06-08, window 32")
    assert article.xpath(".//path[@class='metered']/@d")[0].count("M") == 2
    assert points(article, "gap")[0][0] == plot.LEFT + (plot.RIGHT - plot.LEFT) * 40 // 60


def test_a_window_that_was_earned_but_not_paid_has_its_evidence(sample):
    page = make_page(sample, "--against", sample.paid)
    article = entry(page, "BATT-1 · PSR · 2026-06-07, window 21")
    assert "Availability paid: £0.00." in article.text_content()
    assert points(article, "metered")
    assert len(page.xpath("//a[@href=$to]", to=f"#{article.get('id')}")) == 2  # From the grid, and from the table.


def test_it_stands_alone_names_its_files_and_keeps_text_as_text(sample):
    name = "<img src=x onerror=alert(1)>&amp;"
    sample.replace("PUMP-1", name)
    (sample.path / "<b>notes.txt").touch()
    page = make_page(sample, "--against", sample.paid)
    text = page.text_content()
    assert name in page.xpath("//h2/text()")
    assert not page.xpath("//img | //script | //*[@src]")
    assert {link[1:] for link in page.xpath("//a/@href")} <= set(page.xpath("//@id"))
    assert "<b>notes.txt" in text
    assert str(sample.path) not in text
    assert all(hashlib.sha256(path.read_bytes()).hexdigest() in text for path in sample.path.rglob("*.csv"))
    assert "have not been compared with a real NESO statement" in text


@pytest.mark.parametrize(("now", "count"), [("2026-03-31T12:00Z", 46), ("2026-10-27T12:00Z", 50)])
def test_a_clock_change_has_its_own_number_of_cells(tmp_path, now, count):
    page = make_page(Sample(tmp_path / "sample", now), "--unit", "PUMP-1")
    assert page.xpath("//rect[@class='empty']/@width") == [str(18 * 48), str(18 * count)]
    assert f"which has {count} windows" in page.text_content()


def test_a_statement_with_no_rows_still_has_a_page(sample):
    assert "0 units" in make_page(sample, "--day", "2020-01-01").text_content()


def test_the_page_never_replaces_an_input(sample):
    before = (sample.path / "awards.csv").read_bytes()
    assert "ends in .html" in sample.run("statement", "--html", sample.path / "awards.csv", exit_code=1)
    assert (sample.path / "awards.csv").read_bytes() == before
