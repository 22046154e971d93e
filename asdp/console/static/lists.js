// Orders, searches and filters the live lists. While one is in use, what the user is about to press does not move.

const REST_MS = 1000;
const CONTROL = "a, button, input, summary";

const states = new Map();
const newItems = new Map();
let keyboardInUse = false, restTimer;

for (const list of document.querySelectorAll("[data-list]")) {
  states.set(list.id, { list, order: [...list.children].map((item) => item.id), unlisted: new Set() });
}

// Holds an element that is not on the page yet, until its list's order names it.
export const addItem = (element) => newItems.set(element.id, element);

// A paged list also names the rows that are not on this page, but still exist and are kept up to date.
export function setOrder(id, order) {
  const [listId, unlisted] = id.split(/-(unlisted)$/);
  Object.assign(states.get(listId), unlisted ? { unlisted: new Set(order) } : { order });
}

const isTicked = (item) => Boolean(item.querySelector("input:checked"));

// Returns the rows that will stay in a list whatever its next order is: those that are ticked, and those left in place.
export function heldRows(list) {
  const listed = new Set(states.get(list.id).order);
  const rows = [...list.children];
  return [...rows.filter(isTicked), ...rows.filter((row) => !isTicked(row) && !listed.has(row.id))];
}

function inUse(list) {
  const selection = getSelection();
  return (
    list.matches(":hover") ||
    (keyboardInUse && list.contains(document.activeElement)) ||
    (!selection.isCollapsed && selection.containsNode(list, true))
  );
}

// Returns how many of a list's first items must stay where they are. A table in use is held whole. So is a list of cards
// under a moving pointer, but once the pointer rests, cards are held only down to the one whose control is in use.
function heldCount(list) {
  if (!inUse(list)) return 0;
  const items = [...list.children];
  if (!list.matches(".cards") || (restTimer && list.matches(":hover"))) return items.length;
  const selection = getSelection();
  const itemInUse = (item) =>
    item.querySelector(`:is(${CONTROL}):hover`) ||
    (keyboardInUse && item.contains(document.activeElement)) ||
    (!selection.isCollapsed && selection.containsNode(item, true));
  return items.findLastIndex(itemInUse) + 1;
}

// Brings a new alarm, or a card that has fallen short, into sight. If the list is in use and an alarm cannot go first,
// the list's heading names it.
function revealNewAlert(state, items, held) {
  if (!state.list.matches(".cards")) return;
  const alerts = items.filter((item) => item.matches(".warning, .critical"));
  const keyOf = (item) => `${item.id} ${item.className}`;
  const isNew = (item) => state.known && !state.known.has(keyOf(item));
  const newAlert = alerts.find((item) => isNew(item) || item.id === state.named);
  state.known = new Set(alerts.map(keyOf));
  state.named = held ? newAlert?.id : undefined;
  if (newAlert && !held) state.list.closest(".scroll").scrollTop = 0;
  const headingNotice = document.querySelector(`[data-held="${state.list.id}"]`);
  if (!headingNotice) return;
  headingNotice.hidden = !state.named;
  if (state.named) {
    headingNotice.classList.toggle("critical", newAlert.matches(".critical"));
    headingNotice.textContent = `${newAlert.querySelector("h3").textContent}: ${newAlert.querySelector("a").textContent}`;
  }
}

function matcher(id) {
  const words = (document.querySelector(`[data-search="${id}"]`)?.value ?? "").toLowerCase().split(/\s+/).filter(Boolean);
  const wanted = document.querySelector(`[data-filter="${id}"]`)?.value;
  return (item) => {
    if (wanted && !item.classList.contains(wanted)) return false;
    if (!words.length) return true;
    const { unit, provider, state = "" } = item.dataset;
    const text = `${unit} ${provider} ${state} ${item.querySelector(".notes")?.textContent ?? ""}`.toLowerCase();
    return words.every((word) => text.includes(word));
  };
}

function arrangeList(state, force) {
  const { list, order, unlisted } = state;
  const paged = "paged" in list.dataset;
  const items = order.map((id) => document.getElementById(id) ?? newItems.get(id)).filter(Boolean);
  const listed = new Set(items);
  // Until the server's rows come, those in hand are narrowed here, so that a quick typist cannot tick the wrong one.
  const matches = paged && !list.classList.contains("changing") ? () => true : matcher(list.id);
  const children = [...list.children];
  const fixed = new Set(children.slice(0, force ? 0 : heldCount(list)));
  const held = fixed.size > 0;
  let next = children.slice(fixed.size).find((item) => listed.has(item)) ?? null;
  for (const item of children) {
    if (listed.has(item) || fixed.has(item)) item.classList.toggle("gone", !listed.has(item) && !unlisted.has(item.id));
    else if (paged && isTicked(item)) list.append(Object.assign(item, { hidden: true }));
    else item.remove();
  }
  for (const item of items) {
    const appears = item.hidden && matches(item);
    if (fixed.has(item) && !appears) continue;
    if (item.hidden === matches(item)) item.hidden = !item.hidden;
    if (item === next) next = next.nextElementSibling;
    else list.insertBefore(item, next);
  }
  if (!held) list.style.translate = "";
  revealNewAlert(state, items, held);
  const count = document.querySelector(`[data-count="${list.id}"]`);
  if (count) {
    const shown = paged ? Number(document.getElementById("pager").dataset.total) : items.filter((item) => !item.hidden).length;
    const leaving = children.some((item) => item.isConnected && !item.hidden && unlisted.has(item.id));
    const waiting = held && (leaving || items.some((item, place) => item !== list.children[place] || item.hidden === matches(item)));
    count.textContent = `${shown.toLocaleString("en-GB")} ${shown > items.length ? "in all" : "shown"}${waiting ? " · order held while in use" : ""}`;
  }
}

// `force` says of a list whether to arrange it even while it is in use.
export function arrange({ force = () => false } = {}) {
  const focused = document.activeElement;
  for (const state of states.values()) arrangeList(state, force(state.list));
  newItems.clear();
  if (focused !== document.activeElement && focused.isConnected) focused.focus({ preventScroll: true });
}

// Applies an update. If an item above the pointer grows or shrinks, the list is shifted back by as much.
export function keepPointedItemStill(update) {
  const pointed = [...document.querySelectorAll("[data-list] > :hover, [data-list] > :hover :hover")];
  const list = pointed[0]?.parentNode;
  const anchor = pointed.find((element) => element.matches(CONTROL)) ?? pointed[0];
  const top = anchor?.getBoundingClientRect().top;
  update();
  if (!anchor?.isConnected || !heldCount(list)) return;
  const shift = parseFloat(list.style.translate.split(" ")[1] ?? 0) + top - anchor.getBoundingClientRect().top;
  list.style.translate = shift ? `0 ${shift}px` : "";
}

function pointerMoved() {
  clearTimeout(restTimer);
  restTimer = setTimeout(() => {
    restTimer = undefined;
    keepPointedItemStill(arrange);
  }, REST_MS);
}

const arrangeSoon = () => setTimeout(arrange);
for (const { list } of states.values()) {
  list.addEventListener("pointerleave", arrangeSoon);
  list.addEventListener("focusout", arrangeSoon);
  if (list.matches(".cards")) for (const kind of ["pointermove", "pointerdown", "wheel"]) list.addEventListener(kind, pointerMoved, { passive: true });
}
// The desk's cards keep their height while the pointer is on the alarms beneath them.
const cardPanel = document.querySelector(".card-panel");
cardPanel?.nextElementSibling.addEventListener("pointerenter", () => {
  Object.assign(cardPanel.style, { flex: `0 0 ${cardPanel.getBoundingClientRect().height}px`, maxHeight: "none" });
});
cardPanel?.nextElementSibling.addEventListener("pointerleave", () => Object.assign(cardPanel.style, { flex: "", maxHeight: "" }));
document.addEventListener("selectionchange", () => getSelection().isCollapsed && arrangeSoon());
document.addEventListener("keydown", () => (keyboardInUse = true), true);
document.addEventListener("pointerdown", () => (keyboardInUse = false), true);
document.addEventListener("input", ({ target }) => {
  if (target.matches("[data-search], [data-filter]")) arrange({ force: () => true });
});
addEventListener("pageshow", () => setTimeout(() => arrange({ force: () => true })));
arrange();
