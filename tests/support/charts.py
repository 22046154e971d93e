"""Reading the console's charts, from their JSON and from their canvas."""

import json

from lxml import html

_RECORD_TEXT = """async (chart) => {
  const texts = [];
  const { fillText } = CanvasRenderingContext2D.prototype;
  CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
    if (chart.contains(this.canvas)) texts.push(text);
    fillText.call(this, text, ...place);
  };
  document.dispatchEvent(new Event("theme-changed"));
  CanvasRenderingContext2D.prototype.fillText = fillText;
  return texts;
}"""


def chart_in(markup):
    """Return the JSON of the chart in a page's HTML, or in a parsed element."""
    element = html.fromstring(markup) if isinstance(markup, str) else markup
    return json.loads(element.find(".//mw-chart").get("data-chart"))


def labels(chart):
    return [line["label"] for line in chart["lines"]]


def points(chart, label):
    """Return the points of one line of a chart's JSON."""
    return next(line["points"] for line in chart["lines"] if line["label"] == label)


def levels(chart, label):
    """Return the MW at each point of a line, without its gaps."""
    return [mw for _, mw in points(chart, label) if mw is not None]


def shown_chart(element):
    """Return the JSON that a <mw-chart> is showing."""
    element.get_by_role("img").wait_for()
    return element.evaluate("element => element.chart")


def drawn_text(element):
    """Redraw a <mw-chart>, and return each text that it writes on its canvas."""
    element.get_by_role("img").wait_for()
    return element.evaluate(_RECORD_TEXT)
