// The platform's clock, and the countdowns and ages that run on it. The browser's own clock is never trusted.

const format = (options) => new Intl.DateTimeFormat("en-GB", { timeZone: "Europe/London", ...options });
const formats = {
  time: format({ timeStyle: "medium" }),
  utc: format({ timeStyle: "medium", timeZone: "UTC" }),
  date: format({ weekday: "short", day: "numeric", month: "short", year: "numeric" }),
  weekday: format({ weekday: "short" }),
  target: format({ day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" }),
  zone: format({ timeZoneName: "short" }),
};

let platformClock = { now: Number(document.body.dataset.now), speed: Number(document.body.dataset.speed), at: performance.now() };
let paintedSecond;

// At any other speed than 1 the platform steps its clock, and each step arrives with the feed.
export const now = () => platformClock.now + (platformClock.speed === 1 ? performance.now() - platformClock.at : 0);
export const localTime = (moment) => formats.time.format(moment);
export const weekday = (moment) => formats.weekday.format(moment);
export const zoneAt = (moment) => formats.zone.formatToParts(moment).find((part) => part.type === "timeZoneName").value;

export function setClock({ now, speed, jump }) {
  if (speed !== platformClock.speed || jump?.end !== platformClock.jump?.end) paintedSecond = undefined;
  platformClock = { now, speed, jump, at: performance.now() };
  paint();
}

export function repaint() {
  paintedSecond = undefined;
  paint();
}

function formatCountdown(seconds) {
  const left = Math.max(Math.ceil(seconds), 0);
  if (left >= 3600) return `${Math.floor(left / 3600)}h ${Math.floor(left / 60) % 60}m`;
  return `${Math.floor(left / 60)}m ${String(left % 60).padStart(2, "0")}s`; // Not 13:09, which is a time of day.
}

function formatAge(seconds) {
  if (seconds < 180) return `${Math.max(Math.floor(seconds), 0)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} d`;
}

function writeAll(selector, textOf) {
  for (const element of document.querySelectorAll(selector)) {
    const text = textOf(element.dataset);
    if (!element.firstChild) element.append(text);
    else if (element.firstChild.data !== text) element.firstChild.data = text;
  }
}

function describeJump({ start, end }, moment) {
  const share = Math.floor((100 * (moment - start)) / (end - start || 1));
  return `jumping ahead to ${formats.target.format(end)} (${share}%)`;
}

function paint() {
  const moment = now();
  if (paintedSecond === Math.floor(moment / 1000)) return;
  paintedSecond = Math.floor(moment / 1000);
  const { speed, jump } = platformClock;
  const pace = { 0: "paused", 1: "running in real time" }[speed] ?? `running at ${speed}×`;
  const words = { zone: zoneAt(moment), speed: jump ? describeJump(jump, moment) : pace };
  writeAll("[data-clock]", ({ clock }) => words[clock] ?? formats[clock].format(moment));
  document.body.toggleAttribute("data-jumping", Boolean(jump));
  writeAll("[data-until]", ({ until }) => formatCountdown((until - moment) / 1000));
  writeAll("[data-since]", ({ since }) => formatAge((moment - since) / 1000));
  for (const button of document.querySelectorAll("button[data-speed]")) {
    button.setAttribute("aria-pressed", Number(button.dataset.speed) === speed);
  }
}

paint();
setInterval(paint, 100);
