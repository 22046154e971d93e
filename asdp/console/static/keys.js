// Keyboard shortcuts. A single key only ever moves the focus.

import { onArrivalIn, turnPageFrom } from "./paged_lists.js";

const FOCUSABLE = "a[href], button, input:not([type=hidden]), summary";

const firstIn = (place) => [...(place?.querySelectorAll(FOCUSABLE) ?? [])].find((control) => control.checkVisibility({ visibilityProperty: true }));

let lastPlace;

function moveFocus(from, direction) {
  const item = from.closest("tbody > tr, .cards > li");
  const sibling = direction > 0 ? "nextElementSibling" : "previousElementSibling";
  let next = item?.[sibling];
  while (next && !firstIn(next)) next = next[sibling];
  const column = from.closest("td, th")?.cellIndex;
  const focus = (row) => (firstIn(row?.cells?.[column]) ?? firstIn(row))?.focus();
  if (!next) return turnPageFrom(item, direction, focus) || Boolean(item?.matches("li"));
  focus(next);
  return true;
}

function jumpTo(key) {
  const place = document.querySelector(`[data-key="${CSS.escape(key.toLowerCase())}"]`);
  if (!firstIn(place) && onArrivalIn(place, () => jumpTo(key))) return true;
  (firstIn(place) ?? place)?.focus();
  return Boolean(place);
}

function handleKey({ key, target, ctrlKey, metaKey, altKey, repeat }) {
  const dialog = document.querySelector("dialog[open]");
  if (key === "Enter" && repeat) return true; // A key held down must not also confirm the dialog that it opened.
  if (key === "Enter" && (ctrlKey || metaKey)) return dialog?.querySelector("#dialog-confirm")?.click() ?? Boolean(dialog);
  if (key === "Enter" && ["checkbox", "radio"].includes(target.type)) return true;
  const typing = target.matches("input:not([type=checkbox]), select, textarea");
  if (key === "Escape" && typing && !dialog) return document.getElementById("main").focus() ?? true;
  if (typing || ctrlKey || metaKey || altKey) return false;
  if (key === "ArrowDown" || key === "ArrowUp") return moveFocus(target, key === "ArrowDown" ? 1 : -1);
  return !dialog && key.length === 1 && jumpTo(key);
}

document.addEventListener("keydown", (event) => handleKey(event) && event.preventDefault());

// When an update takes away the button that had the focus, the keyboard keeps its place, on nothing that acts.
document.addEventListener("focusin", ({ target }) => {
  const item = target.closest("[data-list] > *");
  if (!target.closest("dialog")) lastPlace = item && { id: item.id, region: item.closest(".scroll") };
});
document.addEventListener("pointerdown", () => setTimeout(() => (lastPlace = null)));
document.addEventListener("page-updated", () => {
  if (!lastPlace || document.activeElement !== document.body) return;
  const link = document.getElementById(lastPlace.id)?.querySelector(":not(.gone) > * > :is(input[type=checkbox], a)");
  (link ?? lastPlace.region).focus({ preventScroll: true });
});
