// <mw-chart> draws a chart of MW or of another unit, given as the JSON of a `Chart` in charts.py. The JSON is in its data-chart attribute,
// or is fetched from its data-source address. uPlot provides the canvas, the scales, the axes and the cursor.

import { localTime, now, weekday, zoneAt } from "./clock.js";
import { LANE_HEIGHT, colourOf, drawBackground, drawForeground, drawSwatch } from "./chart_drawing.js";

const TOP_MARGIN = 22;
const X_AXIS_HEIGHT = 40;
const HEADROOM = 0.1;
const MIN_MW_RANGE = 5;
const RELOAD_MS = 15_000;
const TIME_STEPS_S = [1, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720].map((minutes) => 60 * minutes);

const formatNumber = (number) => number.toLocaleString("en-GB", { maximumFractionDigits: 6 }).replace("-", "−");
const create = (tag, properties) => Object.assign(document.createElement(tag), properties);

// Only lines set the scale, because the outermost bid-offer band is often thousands of MW wide.
function mwRange({ lines, from_zero }) {
  const levels = lines.flatMap((line) => line.points.map(([, mw]) => mw)).filter((mw) => mw !== null);
  if (from_zero || !levels.length) levels.push(0);
  const least = Math.min(...levels);
  const most = Math.max(...levels, least + MIN_MW_RANGE);
  return [least - (most - least) * HEADROOM, most + (most - least) * HEADROOM];
}

// Ticks are counted from the chart's start if that is on the hour, so an operational day's begin at 05:00.
function timeTicks({ start, end }, step) {
  const ticks = [];
  for (let tick = start % 3600 ? Math.ceil(start / step) * step : start; tick <= end; tick += step) ticks.push(tick);
  return ticks;
}

// A tick has its weekday and zone under it wherever those change.
function timeLabels(ticks) {
  const days = ticks.map((tick) => `${weekday(tick * 1000)} ${zoneAt(tick * 1000)}`);
  return ticks.map((tick, index) => localTime(tick * 1000).slice(0, 5) + (days[index] === days[index - 1] ? "" : `\n${days[index]}`));
}

// Returns a line's level at x, or null where it has a gap. At a step, this is the level after the step.
// A line that bridges its gaps is made of readings, so it has no level between its points.
function levelAt({ points, bridge }, x) {
  const index = points.findLastIndex((point) => point[0] <= x);
  const [fromX, fromMw = null] = points[index] ?? [];
  const [toX, toMw = null] = points[index + 1] ?? [];
  if (fromX === x) return fromMw;
  if (bridge || fromMw === null || toMw === null) return null;
  return Math.round(10 * (fromMw + ((toMw - fromMw) * (x - fromX)) / (toX - fromX))) / 10;
}

// Returns the chart's note for the place under the pointer, or else each line's level at the nearest point.
function tooltipText(chart, pointedX, nearestX) {
  if (chart.notes.length) return chart.notes.find((note) => note.start <= pointedX && pointedX < note.end)?.text ?? "";
  const heading = chart.x_label ? `${nearestX.toFixed(1)} min` : `${localTime(nearestX * 1000)} ${zoneAt(nearestX * 1000)}`;
  const levels = chart.lines.map((line) => {
    const mw = levelAt(line, nearestX);
    return `${line.label}: ${mw === null ? "–" : `${formatNumber(mw)} MW`}`;
  });
  return [heading, ...levels].join("\n");
}

class MwChart extends HTMLElement {
  static observedAttributes = ["data-chart", "data-source"];

  chart;
  #plot;
  #image = create("div", { role: "img" });
  #legend = create("div", { className: "chart-legend" });
  #tooltip = create("div", { className: "chart-tooltip", hidden: true });
  #resizing = new ResizeObserver(() => this.#resize());
  #listening;
  #loadedAt = -Infinity;
  #loading = false;
  #loadAgain = false;

  connectedCallback() {
    this.#listening = new AbortController();
    const { signal } = this.#listening;
    document.addEventListener("theme-changed", () => this.#redraw(), { signal });
    matchMedia("print").addEventListener("change", () => this.#redraw(), { signal }); // Paper is never dark.
    document.addEventListener("page-updated", ({ detail }) => this.#reloadIfDue(detail.changed), { signal });
    this.#resizing.observe(this.#image);
    this.#update();
  }

  disconnectedCallback() {
    this.#listening.abort();
    this.#resizing.disconnect();
    this.#plot?.destroy();
    this.#plot = this.#listening = undefined;
  }

  attributeChangedCallback(_, before, after) {
    if (this.#listening && before !== after) this.#update();
  }

  #update() {
    if (this.dataset.source) this.#load();
    else this.#show(JSON.parse(this.dataset.chart));
  }

  #reloadIfDue(pageChanged) {
    if (this.dataset.source && (pageChanged || Math.abs(now() - this.#loadedAt) >= RELOAD_MS)) this.#load();
  }

  async #load() {
    this.#loadAgain = this.#loading;
    if (this.#loading) return;
    this.#loading = true;
    this.#loadedAt = now();
    const chart = await fetch(this.dataset.source).then((response) => response.json()).catch(() => null);
    this.#loading = false;
    this.classList.toggle("failed", !chart?.lines);
    if (chart?.lines) this.#show(chart);
    else this.#loadedAt = -Infinity;
    if (this.#loadAgain) this.#load();
  }

  #show(chart) {
    this.chart = chart;
    this.#image.ariaLabel = chart.description;
    if (!this.#plot) {
      this.replaceChildren(this.#image, this.#legend);
      this.#plot = new uPlot(this.#options(), [[], []], this.#image);
      this.#plot.over.append(this.#tooltip);
    }
    // The lines do not share their x values, so they are drawn by hooks. These are only where the cursor can stop.
    const stops = [...new Set(chart.lines.flatMap((line) => line.points.map(([x]) => x)).concat(chart.start, chart.end))];
    this.#plot.setData([stops.sort((a, b) => a - b), stops.map(() => 0)]);
    this.#resize();
    this.#showLegend();
  }

  #laneNames() {
    return [...new Set(this.chart.ranges.map((range) => range.lane).filter(Boolean))];
  }

  #bottomMargin() {
    return X_AXIS_HEIGHT + LANE_HEIGHT * this.#laneNames().length;
  }

  // A dialog's chart has no width until the dialog opens.
  #size() {
    return { width: this.#image.clientWidth || 400, height: TOP_MARGIN + this.chart.height + this.#bottomMargin() };
  }

  #resize() {
    this.#plot?.setSize(this.#size());
  }

  #redraw() {
    this.#plot?.batch(() => this.#plot.redraw());
    if (this.#plot) this.#showLegend();
  }

  #options() {
    const axis = {
      font: `12px ${getComputedStyle(document.body).fontFamily}`,
      stroke: () => colourOf("muted"),
      grid: { stroke: () => colourOf("grid"), width: 1 },
      ticks: { show: false },
    };
    const numberAxis = {
      space: 50,
      size: X_AXIS_HEIGHT / 2,
      values: (_, ticks) => ticks.map(formatNumber),
      label: () => this.chart.x_label,
      labelFont: axis.font,
      labelSize: this.#bottomMargin() - X_AXIS_HEIGHT / 2,
    };
    // The lanes' names share the left margin with the levels.
    const leftMargin = Math.max(60, ...this.#laneNames().map((name) => 7 * name.length));
    const timeAxis = {
      space: 45,
      size: () => this.#bottomMargin(),
      lineGap: 1.2,
      incrs: TIME_STEPS_S,
      splits: (_plot, _axis, _min, _max, step) => timeTicks(this.chart, step),
      values: (_, ticks) => timeLabels(ticks),
    };
    return {
      ...this.#size(),
      padding: [TOP_MARGIN, 26, 0, 0],
      legend: { show: false },
      cursor: { drag: { x: false }, y: false, points: { show: false } },
      scales: { x: { time: false, range: () => [this.chart.start, this.chart.end] }, y: { range: () => mwRange(this.chart) } },
      axes: [
        { ...axis, ...(this.chart.x_label ? numberAxis : timeAxis) },
        { ...axis, size: leftMargin, space: 22, values: (_, ticks) => ticks.map(formatNumber) },
      ],
      series: [{}, { paths: () => null, points: { show: false } }],
      hooks: {
        drawClear: [(plot) => drawBackground(plot, this.chart)],
        draw: [(plot) => drawForeground(plot, this.chart, this.#laneNames(), X_AXIS_HEIGHT)],
        setCursor: [(plot) => this.#showTooltip(plot)],
      },
    };
  }

  #showLegend() {
    const { lines, legend, hint } = this.chart;
    const items = [...lines.map((line) => [line.style, line.label]), ...Object.entries(legend)].map(([style, label]) => {
      const item = create("span", { textContent: label });
      item.prepend(drawSwatch(style));
      return item;
    });
    this.#legend.replaceChildren(...items, ...(hint ? [create("span", { className: "muted", textContent: hint })] : []));
  }

  #showTooltip(plot) {
    const { left, idx } = plot.cursor;
    const nearestX = plot.data[0][idx];
    const text = left < 0 || nearestX === undefined ? "" : tooltipText(this.chart, plot.posToVal(left, "x"), nearestX);
    Object.assign(this.#tooltip, { textContent: text, hidden: !text });
    this.#tooltip.style.left = `${left}px`;
    this.#tooltip.classList.toggle("flipped", left > plot.over.clientWidth / 2);
  }
}

customElements.define("mw-chart", MwChart);

// For Idiomorph, which must leave what a chart has put inside itself.
export const isPartOfChart = (node) => node.parentNode instanceof MwChart;

// A button with data-chart-source points the page's chart at another address.
document.addEventListener("click", ({ target }) => {
  const button = target.closest("[data-chart-source]");
  if (!button) return;
  for (const sibling of button.parentNode.children) sibling.setAttribute("aria-pressed", sibling === button);
  document.querySelector("main mw-chart").dataset.source = button.dataset.chartSource;
});
