// A unit's metered and instructed MW, over its windows, with its instructions marked.

import { localTime, now, zoneAt } from "./clock.js";

const HEIGHT = 280;
const box = document.getElementById("plot");
const colour = (name) => getComputedStyle(box).getPropertyValue(`--${name}`);

let plot, data, hours = 1, drawnAt = -Infinity, loading = false, again = false;

function drawWindows({ ctx, bbox, valToPos }) {
  const x = (time) => Math.min(Math.max(valToPos(time, "x", true), bbox.left), bbox.left + bbox.width);
  ctx.save();
  Object.assign(ctx, { font: `${12 * devicePixelRatio}px system-ui`, textAlign: "left", textBaseline: "bottom" });
  for (const window of data.windows) {
    const [left, right] = [x(window.start), x(window.end)];
    ctx.fillStyle = colour("raised");
    if (window.kind === "firm") ctx.fillRect(left, bbox.top, right - left, bbox.height);
    ctx.fillStyle = colour("muted");
    const text = window.kind === "firm" ? "Firm" : "Optional";
    if (ctx.measureText(text).width < right - left - 8) ctx.fillText(text, left + 4, bbox.top - 4);
  }
  ctx.restore();
}

function drawMarks({ ctx, bbox, valToPos }) {
  ctx.save();
  Object.assign(ctx, { font: `600 ${12 * devicePixelRatio}px system-ui`, textAlign: "left", textBaseline: "top" });
  const line = 15 * devicePixelRatio;
  const ends = [];
  for (const { time, label } of [...data.instructions, { time: data.now, label: "Now" }]) {
    const x = valToPos(time, "x", true);
    if (x < bbox.left || x > bbox.left + bbox.width) continue;
    ctx.fillStyle = colour("muted");
    ctx.fillRect(x, bbox.top, 1, bbox.height);
    // Each label takes the first line on which it overlaps no other.
    const free = ends.findIndex((end) => end < x);
    const row = free < 0 ? ends.length : free;
    ends[row] = x + ctx.measureText(label).width + 8;
    ctx.fillStyle = colour("ink");
    ctx.fillText(label, x + 4, bbox.top + 3 + row * line);
  }
  ctx.restore();
}

function create() {
  const axis = { stroke: () => colour("muted"), grid: { stroke: () => colour("line"), width: 1 }, ticks: { show: false } };
  const series = (label, name, more) => ({
    label, stroke: () => colour(name), width: 2, points: { show: false }, value: (_, mw) => (mw == null ? "–" : `${mw} MW`), ...more,
  });
  const options = {
    width: box.clientWidth,
    height: HEIGHT,
    padding: [22, 36, 0, 0],
    tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Europe/London"),
    cursor: { drag: { x: false }, y: false },
    scales: { y: { range: (_, least, most) => [Math.min(least ?? 0, 0) * 1.1, Math.max(most ?? 0, 1) * 1.25] } },
    axes: [
      { ...axis, space: 110, size: 30, values: (_, ticks) => ticks.map((it) => `${localTime(it * 1000).slice(0, 5)} ${zoneAt(it * 1000)}`) },
      { ...axis, label: "MW", labelSize: 18 },
    ],
    series: [
      { label: "Time", value: (_, it) => (it == null ? "–" : `${localTime(it * 1000)} ${zoneAt(it * 1000)}`) },
      series("Declared (dotted)", "muted", { width: 1, dash: [2, 4] }),
      series("Instructed (dashed)", "ink", { dash: [8, 5] }),
      series("Metered", "accent", { width: 2.5, gaps: (_, __, ___, ____, gaps) => gaps.filter(isOutage) }),
    ],
    hooks: { drawClear: [drawWindows], draw: [drawMarks] },
  };
  return new uPlot(options, [[], [], [], []], box);
}

// A few missed readings are bridged. A lost heartbeat leaves a gap.
const isOutage = ([from, to]) => plot.posToVal(to, "x", true) - plot.posToVal(from, "x", true) > 135;

async function load() {
  if (loading) return void (again = true);
  loading = true;
  drawnAt = now();
  const query = box.dataset.day ? `day=${box.dataset.day}` : `hours=${hours}`;
  const response = await fetch(box.dataset.address ?? `${box.dataset.source}?${query}`).catch(() => null);
  const fresh = await response?.json().catch(() => null);
  box.classList.toggle("failed", !fresh?.times);
  if (!fresh?.times) drawnAt = -Infinity;
  else {
    data = fresh;
    const declared = data.times.map((time) => data.windows.find((it) => it.start <= time && time < it.end)?.mw ?? null);
    plot ??= create();
    plot.setData([data.times, declared, data.instructed, data.metered]);
    box.dataset.readings = data.metered.filter((mw) => mw !== null).length;
  }
  loading = false;
  if (again) {
    again = false;
    load();
  }
}

for (const button of document.querySelectorAll("[data-hours]")) {
  button.addEventListener("click", () => {
    hours = button.dataset.hours;
    for (const each of button.parentNode.children) each.setAttribute("aria-pressed", each === button);
    load();
  });
}
document.addEventListener("fed", ({ detail }) => (detail.changed || Math.abs(now() - drawnAt) >= 15000) && load());
document.addEventListener("themed", () => plot?.redraw());
matchMedia("print").addEventListener("change", () => plot?.batch(() => plot.redraw()));  // Paper is never dark.
new ResizeObserver(() => plot?.setSize({ width: box.clientWidth, height: HEIGHT })).observe(box);
load();
