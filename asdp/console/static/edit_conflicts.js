// Brings a form up to date when its save is refused because someone else has changed the thing that it edits.
// Fields that the user has changed keep what was typed. The others take the values that are stored now.

const dialog = document.getElementById("dialog");
const token = document.querySelector("meta[name=csrf-token]").content;

const isTick = (field) => ["checkbox", "radio"].includes(field.type);
const firstChoice = (select) => ([...select.options].find((option) => option.defaultSelected) ?? select.options[0])?.value;
const editedThing = (version) => JSON.parse(version).thing;

function untouched(field) {
  if (field.options) return field.value === firstChoice(field);
  return isTick(field) ? field.checked === field.defaultChecked : field.value === field.defaultValue;
}

function takeValue(field, fresh) {
  if (field.options) field.replaceChildren(...fresh.cloneNode(true).children);
  if (isTick(field)) field.checked = field.defaultChecked = fresh.checked;
  else if (field.options) field.value = fresh.value;
  else field.value = field.defaultValue = fresh.value;
  field.dispatchEvent(new Event("input", { bubbles: true }));
}

async function fetchCurrentForm() {
  const response = await fetch(dialog.dataset.from, { headers: { "X-CSRF-Token": token }, signal: AbortSignal.timeout(10_000) });
  const parser = document.createElement("template");
  parser.innerHTML = (await response.json()).dialog ?? "";
  return parser.content.querySelector("form");
}

dialog.addEventListener("refused", async ({ target: form, detail: { hidden } }) => {
  if (!hidden) return;
  const { version } = form.elements;
  if (JSON.parse(hidden.version).values && editedThing(version.value) === editedThing(hidden.version)) {
    // If this fails the form keeps its old version, so the next save is refused too.
    const fresh = await fetchCurrentForm().catch(() => null);
    if (!fresh) return;
    if (editedThing(fresh.elements.version.value) === editedThing(hidden.version)) {
      for (const field of form.elements) {
        const counterpart = field.name && field.type !== "hidden" && fresh.elements[field.name];
        if (counterpart && untouched(field)) takeValue(field, counterpart);
      }
    }
  }
  version.value = hidden.version;
});
