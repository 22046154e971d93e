// Draws the parts of a chart on uPlot's canvas, for charts.js. Sizes are in CSS pixels.

export const LANE_HEIGHT = 19;

const LABEL_HEIGHT = 15;
const TEXT_HEIGHT = 13;

// Colours are CSS variables. Each line has its own dashes and each source its own texture, so none rests on colour.
// A range is drawn at `least` so many pixels wide, and an area narrower than `thinnest` is left out.
const STYLES = {
  // Lines
  level: { stroke: "accent", width: 2.5 },
  instructed: { stroke: "ink", width: 2, dash: [8, 5] },
  declared: { stroke: "muted", dash: [2, 4] },
  target: { stroke: "ink", dash: [5, 4] },
  earlier: { stroke: "ink", width: 2.25, dash: [2, 3] },
  accepted: { stroke: "accepted", width: 3.5 },
  imbalance: { stroke: "offer", width: 2 },
  fpn: { stroke: "ink", width: 1.75 },
  pn: { stroke: "ink", width: 2.75 },
  qpn: { stroke: "ink", width: 1.25, dash: [4, 3] },
  mel: { stroke: "limit", width: 2, dash: [12, 4] },
  mil: { stroke: "limit", width: 2, dash: [10, 3, 2, 3] },
  sel: { stroke: "muted", width: 1.5, dash: [2, 3] },
  sil: { stroke: "muted", width: 1.5, dash: [2, 3, 2, 9] },
  outline: { stroke: "ink" },
  // Areas
  "offer-odd": { fill: "offer", opacity: 0.2, stroke: "panel" },
  "offer-even": { fill: "offer", opacity: 0.36, stroke: "panel" },
  "bid-odd": { fill: "bid", opacity: 0.2, stroke: "panel" },
  "bid-even": { fill: "bid", opacity: 0.36, stroke: "panel" },
  "beyond-limit": { fill: "panel", opacity: 0.7 },
  price: { text: "ink" },
  // The parts of a settlement stack, as areas and as ranges. `hatched` may be an angle.
  "de-minimis": { fill: "edge", text: "ink", least: 2 },
  arbitrage: { fill: "bid", hatched: -45, text: "ink", least: 2 },
  unpriced: { fill: "warning-ground", stroke: "warning-edge", dash: [3, 3], text: "warning", least: 2 },
  niv: { fill: "edge", hatched: true, text: "ink", least: 2 },
  par: { fill: "offer", opacity: 0.3, text: "ink", least: 2 },
  "sets-price": { fill: "accepted", stroke: "accepted", width: 1.5, text: "ink", least: 4 },
  "bar-name": { stroke: "edge", width: 0.5, text: "ink", thinnest: 4 },
  // Ranges
  lane: { fill: "raised" },
  firm: { fill: "raised" },
  optional: {},
  short: { fill: "warning-edge", opacity: 0.22 },
  submitted: { fill: "raised", stroke: "line" },
  defaulted: { fill: "edge", hatched: true, stroke: "edge", text: "ink" },
  "defaulted-faint": { fill: "edge", hatched: true, opacity: 0.35 },
  missing: { fill: "panel", stroke: "warning-edge", dash: [3, 3], text: "warning" },
  // Marks
  now: { stroke: "ink", width: 1.5, text: "ink", align: "right" },
  gate: { stroke: "ink", dash: [4, 3], text: "ink" },
  instruction: { stroke: "muted", text: "ink" },
  setter: { stroke: "accepted", width: 1.5, text: "accepted", align: "right" },
  breach: { text: "warning", align: "center" },
};

export const colourOf = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

function hatching(context, colour, angle) {
  const tile = new OffscreenCanvas(7, 7);
  Object.assign(tile.getContext("2d"), { fillStyle: colour }).fillRect(0, 0, 1.5, 7);
  const pattern = context.createPattern(tile, "repeat");
  pattern.setTransform(new DOMMatrix().rotate(angle === true ? 45 : angle));
  return pattern;
}

function drawPath(context, path, { fill, hatched, opacity = 1, stroke, width = 1, dash = [] }) {
  context.save();
  if (fill) Object.assign(context, { fillStyle: hatched ? hatching(context, colourOf(fill), hatched) : colourOf(fill), globalAlpha: opacity }).fill(path);
  context.setLineDash(dash);
  if (stroke) Object.assign(context, { strokeStyle: colourOf(stroke), lineWidth: width, lineJoin: "round", globalAlpha: 1 }).stroke(path);
  context.restore();
}

function rectangle(left, top, width, height) {
  const path = new Path2D();
  path.rect(left, top, width, height);
  return path;
}

function polyline(corners) {
  const path = new Path2D();
  for (const corner of corners) path.lineTo(...corner);
  return path;
}

// Returns a sample of a style, for the legend.
export function drawSwatch(styleName) {
  const canvas = Object.assign(document.createElement("canvas"), { width: 28 * devicePixelRatio, height: 12 * devicePixelRatio });
  const context = canvas.getContext("2d");
  const style = STYLES[styleName];
  context.scale(devicePixelRatio, devicePixelRatio);
  drawPath(context, style.fill ? rectangle(0.5, 0.5, 27, 11) : polyline([[0, 6], [28, 6]]), style);
  return canvas;
}

// uPlot's canvas, with the edges of its plotting area and the position of any x value or level.
class Painter {
  constructor(plot) {
    const scale = uPlot.pxRatio;
    const { left, top, width, height } = plot.bbox;
    this.context = plot.ctx;
    [this.left, this.top, this.right, this.bottom] = [left, top, left + width, top + height].map((edge) => edge / scale);
    this.x = (value) => plot.valToPos(value, "x", true) / scale;
    this.y = (mw) => plot.valToPos(mw, "y", true) / scale;
    this.fontFamily = getComputedStyle(document.body).fontFamily;
    this.labelRows = [];
  }

  // Runs `draw` in CSS pixels, and leaves the canvas as uPlot had it.
  paint(draw, { clipped = false } = {}) {
    this.context.save();
    this.context.scale(uPlot.pxRatio, uPlot.pxRatio);
    if (clipped) this.context.clip(rectangle(this.left, this.top, this.right - this.left, this.bottom - this.top));
    draw();
    this.context.restore();
  }

  edgesOf({ start, end }) {
    return [Math.max(this.x(start), this.left), Math.min(this.x(end), this.right)];
  }

  // A style with a text colour has bold text, and the others have muted text.
  measure(text, style) {
    this.context.font = `${style.text ? 650 : 400} 12px ${this.fontFamily}`;
    return this.context.measureText(text).width;
  }

  text(text, x, y, style, textAlign = "left") {
    this.measure(text, style);
    const settings = { textAlign, textBaseline: "middle", fillStyle: colourOf(style.text ?? "muted"), strokeStyle: colourOf("panel") };
    Object.assign(this.context, settings, { lineWidth: 3, lineJoin: "round" });
    if (style.text) this.context.strokeText(text, x, y);
    this.context.fillText(text, x, y);
  }

  // Writes a label above the plot, or on the first row under that where it overlaps no other.
  topLabel(text, x, style) {
    const width = this.measure(text, style);
    const wanted = { right: x - 5 - width, center: x - width / 2 }[style.align] ?? x + 5;
    const left = Math.max(Math.min(wanted, this.right - width), this.left);
    let row = this.labelRows.findIndex((labels) => labels.every(([from, to]) => to + 4 < left || left + width + 4 < from));
    if (row < 0) row = this.labelRows.push([]) - 1;
    this.labelRows[row].push([left, left + width]);
    this.text(text, left, this.top - 8 + row * LABEL_HEIGHT + (row && 3), style);
  }

  line({ style, points, bridge }) {
    const path = new Path2D();
    let lastX = -Infinity, afterGap = true;
    for (const [x, mw] of points) {
      if (mw !== null) {
        path[afterGap && x - lastX > bridge ? "moveTo" : "lineTo"](this.x(x), this.y(mw));
        lastX = x;
      }
      afterGap = mw === null;
    }
    drawPath(this.context, path, STYLES[style]);
  }

  area({ style, edges }) {
    if (STYLES[style].thinnest > this.x(edges.at(-1)[0]) - this.x(edges[0][0])) return;
    const upper = edges.map(([x, , high]) => [this.x(x), this.y(high)]);
    const lower = edges.map(([x, low]) => [this.x(x), this.y(low)]).reverse();
    drawPath(this.context, polyline([...upper, ...lower, upper[0]]), STYLES[style]);
  }

  // Writes an area's label in the middle of each fairly level part that has room for it.
  areaLabels({ style, label, edges }) {
    const slices = edges.map(([x, low, high]) => ({ x: this.x(x), top: Math.max(this.y(high), this.top), bottom: Math.min(this.y(low), this.bottom) }));
    while (slices.length) {
      let { x: left, x: right, top, bottom } = slices.shift();
      const leastHeight = Math.max(TEXT_HEIGHT, (bottom - top) / 2);
      const fits = (next) => Math.min(bottom, next.bottom) - Math.max(top, next.top) >= Math.max(leastHeight, (next.bottom - next.top) / 2);
      while (slices.length && fits(slices[0])) {
        const next = slices.shift();
        [right, top, bottom] = [next.x, Math.max(top, next.top), Math.min(bottom, next.bottom)];
      }
      if (right - left >= this.measure(label, STYLES[style]) + 8) this.text(label, (left + right) / 2, (top + bottom) / 2, STYLES[style], "center");
    }
  }

  range(range, top, height) {
    const [left, right] = this.edgesOf(range);
    const width = Math.max(right - left, STYLES[range.style].least ?? -Infinity);
    drawPath(this.context, rectangle((left + right - width) / 2, top, width, height), STYLES[range.style]);
  }

  hasRoomForLabel(range) {
    const [left, right] = this.edgesOf(range);
    return range.label && this.measure(range.label, STYLES[range.style]) < right - left - 10;
  }

  lane(name, ranges, top) {
    this.text(name, this.left - 8, top + 9, {}, "right");
    for (const range of ranges) {
      this.range(range, top, LANE_HEIGHT - 3);
      if (this.hasRoomForLabel(range)) this.text(range.label, this.edgesOf(range)[0] + 6, top + 9, STYLES[range.style]);
    }
  }

  mark({ style, x }) {
    drawPath(this.context, polyline([[this.x(x), this.top - LABEL_HEIGHT], [this.x(x), this.bottom]]), STYLES[style]);
  }
}

// Draws what goes under the grid: areas, and the ranges that are not in a lane.
export function drawBackground(plot, chart) {
  const painter = new Painter(plot);
  painter.paint(() => {
    for (const area of chart.areas) painter.area(area);
    for (const range of chart.ranges) if (!range.lane) painter.range(range, painter.top, painter.bottom - painter.top);
  }, { clipped: true });
}

// Draws what goes over the grid: lines, marks and labels, and the lanes under the x axis.
export function drawForeground(plot, chart, laneNames, axisHeight) {
  const painter = new Painter(plot);
  const { left, top, right, bottom } = painter;
  const marks = chart.marks.filter(({ x }) => chart.start <= x && x <= chart.end);
  painter.paint(() => {
    drawPath(painter.context, polyline([[left, painter.y(0)], [right, painter.y(0)]]), { stroke: "edge" });
    for (const line of chart.lines.toReversed()) painter.line(line);
  }, { clipped: true });
  painter.paint(() => {
    drawPath(painter.context, rectangle(left, top, right - left, bottom - top), { stroke: "line" });
    painter.text(chart.unit, left - 5, top - 12, {}, "right");
    for (const mark of marks) painter.mark(mark);
    for (const range of chart.ranges) {
      if (!range.lane && painter.hasRoomForLabel(range)) painter.topLabel(range.label, painter.edgesOf(range)[0], STYLES[range.style]);
    }
    for (const mark of marks) painter.topLabel(mark.label, painter.x(mark.x), STYLES[mark.style]);
    for (const area of chart.areas) if (area.label) painter.areaLabels(area);
    laneNames.forEach((name, index) => painter.lane(name, chart.ranges.filter((range) => range.lane === name), bottom + axisHeight + index * LANE_HEIGHT));
    if (chart.message) painter.text(chart.message, (left + right) / 2, (top + bottom) / 2, { text: "ink" }, "center");
  });
}
