// Orders, searches and filters the live lists. While one is in use, nothing in it moves.

import { wake } from "./waking.js";

const collator = new Intl.Collator("en-GB", { numeric: true });
const states = new Map();
const offered = new Map();
let keyboardInUse = false;

for (const list of document.querySelectorAll("[data-list]")) {
  states.set(list.id, { list, order: [...list.children].map((item) => item.id), sort: null });
}

// An element that is not on the page yet. It is placed when its list next names it.
export const offer = (element) => offered.set(element.id, element);
export const reorder = (id, order) => Object.assign(states.get(id), { order });

function inUse(list) {
  const selection = getSelection();
  return (
    list.matches(":hover") ||
    (keyboardInUse && list.contains(document.activeElement)) ||
    (!selection.isCollapsed && selection.containsNode(list, true))
  );
}

function comparison({ key, sign }) {
  return (one, other) => {
    const [a, b] = [one, other].map((row) => row.dataset[key] ?? row.querySelector(`[data-${key}]`).dataset[key]);
    if (a === "None" || b === "None") return (a === "None") - (b === "None");
    return sign * (["unit", "provider", "state"].includes(key) ? collator.compare(a, b) : a - b);
  };
}

function matcher(id) {
  const words = (document.querySelector(`[data-search="${id}"]`)?.value ?? "").toLowerCase().split(/\s+/).filter(Boolean);
  if (words.length) wake();
  const wanted = document.querySelector(`[data-filter="${id}"]`)?.value;
  return (item) => {
    if (wanted && !item.classList.contains(wanted)) return false;
    if (!words.length) return true;
    const { unit, provider, state = "" } = item.dataset;
    const text = `${unit} ${provider} ${state} ${item.querySelector(".notes")?.textContent ?? ""}`.toLowerCase();
    return words.every((word) => text.includes(word));
  };
}

function arrangeOne({ list, order, sort }, force) {
  const items = order.map((id) => document.getElementById(id) ?? offered.get(id)).filter(Boolean);
  if (sort) {
    wake();
    items.sort(comparison(sort));
  }
  const kept = new Set(items);
  const matches = matcher(list.id);
  const held = !force && inUse(list);
  for (const item of [...list.children]) {
    if (!kept.has(item) && !held) item.remove();
    else item.classList.toggle("gone", !kept.has(item));
  }
  let next = list.firstElementChild;
  const arrived = list.children.length > 0 && items.some((item) => offered.has(item.id));
  for (const item of items) {
    const isNew = offered.delete(item.id);
    const appears = isNew || (item.hidden && matches(item));
    if ((appears || !held) && item.hidden === matches(item)) item.hidden = !item.hidden;
    if (held && appears) list.append(item);
    else if (!held && item === next) next = next.nextElementSibling;
    else if (!held) list.insertBefore(item, next);
  }
  const cue = document.querySelector(`[data-held="${list.id}"]`);
  if (cue) cue.hidden = !held || (cue.hidden && !arrived);
  const count = document.querySelector(`[data-count="${list.id}"]`);
  if (count) {
    const shown = items.filter((item) => !item.hidden).length;
    const waiting = held && items.some((item, place) => item !== list.children[place] || item.hidden === matches(item));
    count.textContent = `${shown.toLocaleString("en-GB")} shown${waiting ? " · order held while in use" : ""}`;
  }
}

export function arrange({ force = false } = {}) {
  const focused = document.activeElement;
  for (const state of states.values()) arrangeOne(state, force);
  offered.clear();
  if (focused !== document.activeElement && focused.isConnected) focused.focus({ preventScroll: true });
}

const soon = () => setTimeout(arrange);
for (const { list } of states.values()) {
  list.addEventListener("pointerleave", soon);
  list.addEventListener("focusout", soon);
}
document.addEventListener("selectionchange", () => getSelection().isCollapsed && soon());
document.addEventListener("keydown", () => (keyboardInUse = true), true);
document.addEventListener("pointerdown", () => (keyboardInUse = false), true);
document.addEventListener("input", ({ target }) => {
  if (target.matches("[data-search], [data-filter]")) arrange({ force: true });
});
addEventListener("pageshow", () => setTimeout(() => arrange({ force: true })));
document.addEventListener("click", ({ target }) => {
  const button = target.closest("[data-sort]");
  if (!button) return;
  const heading = button.closest("th");
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  states.get(button.dataset.of).sort = { key: button.dataset.sort, sign };
  arrange({ force: true });
});
arrange();
