// Keyboard shortcuts. A single key only ever moves the focus.

const FOCUSABLE = "a[href], button, input:not([type=hidden]), summary";

function step(from, direction) {
  const row = from.closest("tbody > tr");
  const sibling = direction > 0 ? "nextElementSibling" : "previousElementSibling";
  let next = row?.[sibling];
  while (next?.hidden) next = next[sibling];
  if (!next) return false;
  const column = from.closest("td, th").cellIndex;
  (next.cells[column]?.querySelector(FOCUSABLE) ?? next.querySelector(FOCUSABLE))?.focus();
  return true;
}

function jumpTo(key) {
  const place = document.querySelector(`[data-key="${CSS.escape(key.toLowerCase())}"]`);
  const within = [...(place?.querySelectorAll(FOCUSABLE) ?? [])].find((each) => each.checkVisibility());
  (within ?? place)?.focus();
  return Boolean(place);
}

function handle({ key, target, ctrlKey, metaKey, altKey, repeat }) {
  const dialog = document.querySelector("dialog[open]");
  if (key === "Enter" && repeat) return true; // A key held down must not also confirm the dialog that it opened.
  if (key === "Enter" && (ctrlKey || metaKey)) return dialog?.querySelector("#dialog-confirm")?.click() ?? Boolean(dialog);
  if (key === "Enter" && ["checkbox", "radio"].includes(target.type)) return true;
  const typing = target.matches("input:not([type=checkbox]), select, textarea");
  if (key === "Escape" && typing && !dialog) document.getElementById("main").focus();
  if (typing || ctrlKey || metaKey || altKey) return false;
  if (key === "ArrowDown" || key === "ArrowUp") return step(target, key === "ArrowDown" ? 1 : -1);
  return !dialog && key.length === 1 && jumpTo(key);
}

document.addEventListener("keydown", (event) => handle(event) && event.preventDefault());
