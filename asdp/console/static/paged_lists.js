// A long list is searched, filtered, sorted and paged by the server. This says which view of it the user wants.

import { repaint } from "./clock.js";

const TYPING_MS = 100; // The least time between two searches.
const MAX_HELD_LENGTH = 4000;

const list = document.querySelector("[data-paged]");
const search = list && document.querySelector(`[data-search="${list.id}"]`);
const filter = list && document.querySelector(`[data-filter="${list.id}"]`);

let sort = {}, page = 1, typingTimer, askedAt = -Infinity, askedFor, arrival;

const pager = () => document.getElementById("pager").dataset;

function view() {
  const wanted = Object.entries({ q: search.value.trim(), show: filter?.value, ...sort, page: page > 1 && page });
  return new URLSearchParams(wanted.filter(([, value]) => value));
}

// Adds the view to the feed's address, with the rows that must stay up to date although they may not be in it.
export function addView(address, heldRows) {
  if (!list) return;
  askedFor = String(view());
  for (const name of ["q", "show", "sort", "descending", "page", "whole", "held"]) address.searchParams.delete(name);
  for (const [name, value] of view()) address.searchParams.set(name, value);
  const held = heldRows(list).map((row) => row.id).join(" ").slice(0, MAX_HELD_LENGTH);
  if (held) address.searchParams.set("held", held);
}

// Shows that the rows are not yet those that were asked for, and asks for them. `then` is called when they have come.
function changeView({ toPage = 1, delay = 0, then = () => list.closest(".scroll").scrollTo(0, 0) } = {}) {
  page = toPage;
  arrival = then;
  list.classList.add("changing");
  clearTimeout(typingTimer);
  typingTimer = setTimeout(() => {
    askedAt = performance.now();
    document.dispatchEvent(new Event("view-changed"));
  }, delay);
}

// Returns what to do once the update that is in hand has been applied, if it is the first of a new view.
export function takeArrival() {
  if (!arrival || askedFor !== String(view())) return undefined;
  const then = arrival;
  arrival = undefined;
  list.classList.remove("changing");
  return then;
}

// Calls `then` when the rows come, if `place` is the list and is waiting for them. Returns whether it will.
export function onArrivalIn(place, then) {
  const waiting = place === list && Boolean(arrival);
  if (waiting) arrival = then;
  return waiting;
}

// Turns the page when the keyboard moves past its first or last row. `focus` is given the row to go on from.
export function turnPageFrom(row, direction, focus) {
  if (!list?.contains(row)) return false;
  const toPage = Number(pager().page) + direction;
  if (toPage < 1 || toPage > Number(pager().pages)) return false;
  changeView({ toPage, then: () => focus([...list.querySelectorAll(":scope > :not([hidden])")].at(direction > 0 ? 0 : -1)) });
  return true;
}

function sortBy(button) {
  const heading = button.closest("th");
  const descending = heading.getAttribute("aria-sort") === "ascending";
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  sort = { sort: button.dataset.sort, descending };
}

function showPage(shown) {
  list.hidden = document.getElementById("pager").hidden = !shown;
}

// Prints every row of the view, and not one page of them. A browser waits for no promise before it prints.
function printWholeList() {
  if (Number(pager().pages) < 2) return;
  const address = new URL(document.body.dataset.feed, document.baseURI), request = new XMLHttpRequest();
  for (const [name, value] of view()) address.searchParams.set(name, value);
  address.searchParams.set("whole", true);
  request.open("GET", address, false);
  request.send();
  const whole = new DOMParser().parseFromString(request.responseText, "text/html").getElementById(list.id);
  if (!whole) return; // The foot of the list then says on paper which rows these are.
  const copy = document.createElement("tbody");
  copy.append(...whole.children);
  list.after(copy);
  showPage(false);
  repaint();
  addEventListener("afterprint", () => {
    copy.remove();
    showPage(true);
  }, { once: true });
}

if (list) {
  addEventListener("beforeprint", printWholeList);
  search.addEventListener("input", () => changeView({ delay: askedAt + TYPING_MS - performance.now() }));
  filter?.addEventListener("input", () => changeView());
  // A browser may fill the controls in again when the user comes back to the page.
  addEventListener("pageshow", () => setTimeout(() => askedFor !== undefined && askedFor !== String(view()) && changeView()));
  document.addEventListener("click", ({ target }) => {
    const button = target.closest("button:is([data-sort], [data-page], [data-show])");
    if (!button) return;
    if (button.dataset.sort) sortBy(button);
    if (button.dataset.show) filter.value = button.dataset.show;
    changeView({ toPage: Number(button.dataset.page ?? 1) });
  });
}
