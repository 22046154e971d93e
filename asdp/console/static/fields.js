// What every form's fields share: errors beside them, and the choice of BST or GMT.

const CONTROLS = ":is(input:not([type=hidden]), select, textarea):enabled";

const controlNamed = (form, name) => [...form.querySelectorAll(CONTROLS)].find((node) => node.name === name);

// Returns the words of a control's label, without the hint or the options that the label also holds.
function labelOf(control) {
  const label = control.type === "radio" ? control.closest("fieldset")?.querySelector("legend") : control.labels[0];
  const words = [...(label?.childNodes ?? [])].find((node) => node.nodeType === Node.TEXT_NODE && node.data.trim());
  return control.ariaLabel ?? words?.data.trim() ?? control.name;
}

let errorCount = 0;

function showFieldError(control, why, place = "") {
  if (control.ariaInvalid) return;
  const error = Object.assign(document.createElement("span"), { className: "field-error", id: `field-error-${++errorCount}` });
  error.textContent = `${labelOf(control)}${place}: ${why.replace(/\.$/, "")}.`;
  error.ariaHidden = "true"; // It is read as the field's description, and so must not join its name.
  control.ariaInvalid = "true";
  control.setAttribute("aria-describedby", error.id);
  if (control.matches("[type=radio], [type=checkbox]")) (control.closest("fieldset") ?? control.parentElement).append(error);
  else if (control.closest("dialog")) control.after(error);
  else control.form.append(error); // A form in the page is one row, which the error goes under.
}

function clearFieldError(control) {
  document.getElementById(control.getAttribute("aria-describedby"))?.remove();
  control.removeAttribute("aria-describedby");
  control.ariaInvalid = null;
}

export const clearErrors = (form) => form.querySelectorAll("[aria-invalid]").forEach(clearFieldError);
export const focusFirstError = (form) => form.querySelector("[aria-invalid]")?.focus();

// Shows each error beside its field, and returns the text of those that have none.
export function showErrors(form, errors) {
  const unplaced = [];
  for (const { path, why, text } of errors) {
    const mentioned = [];
    const labelled = why.replace(/\b[a-z]+(_[a-z]+)+\b/g, (name) => {
      const control = controlNamed(form, name);
      return control ? (mentioned.push(control), `“${labelOf(control)}”`) : name;
    });
    const at = path.findIndex((name) => controlNamed(form, name));
    const within = path[at + 1];
    if (at >= 0) showFieldError(controlNamed(form, path[at]), why, within === undefined ? "" : `, ${Number.isInteger(within) ? `item ${within + 1}` : within}`);
    else if (mentioned.length) showFieldError(mentioned[0], labelled.replace(`“${labelOf(mentioned[0])}”`, "it"));
    else unplaced.push(text);
  }
  return unplaced.join("\n");
}

// Returns sentences that say how the server read each time, and each number that it had to interpret.
export function describeInterpreted(form, understood = {}) {
  const label = (name) => (form && controlNamed(form, name) ? labelOf(controlNamed(form, name)) : name[0].toUpperCase() + name.slice(1));
  return Object.entries(understood).map(([name, text]) => ` ${label(name)}: ${text}.`).join("");
}

function validityMessage({ validity, min, max, type }) {
  if (validity.badInput) return type === "number" ? "it must be a number" : "it is not complete";
  if (validity.valueMissing) return type === "radio" ? "choose one" : "it is needed";
  if (validity.rangeUnderflow) return `it must be at least ${min}`;
  if (validity.rangeOverflow) return `it must be at most ${max}`;
  if (validity.stepMismatch) return type === "number" ? "it must be a whole number" : "it must be a whole minute";
  return type === "url" ? "it must be an address that starts with https:// or http://" : "it cannot be read";
}

// The browser's own checks are shown in the same way as the server's.
function onInvalid(event) {
  const { target: control } = event;
  if (!control.form.dataset.post) return;
  event.preventDefault();
  if (control.type === "radio" && control !== controlNamed(control.form, control.name)) return;
  clearFieldError(control);
  showFieldError(control, validityMessage(control));
  focusFirstError(control.form);
}

// The clocks show 01:00 to 01:59 twice on the last Sunday of October.
export function askForZones() {
  for (const label of document.querySelectorAll("[data-zone-of]")) {
    const { value } = label.control.form.elements[label.dataset.zoneOf];
    const repeats = /-10-(2[5-9]|3[01])T01/.test(value) && new Date(`${value}Z`).getUTCDay() === 0;
    label.hidden = label.control.disabled = !repeats;
  }
}

// A choice marked data-needs makes the field of that name required.
function requireWhatIsNeeded(form) {
  const needs = (choice) => form.querySelector(`[data-needs="${choice.dataset.needs}"]:checked`) !== null;
  for (const choice of form.querySelectorAll("[data-needs]")) form.elements[choice.dataset.needs].required = needs(choice);
}

document.addEventListener("invalid", onInvalid, { capture: true });
document.addEventListener("input", ({ target: { form, name } }) => {
  if (!form) return;
  for (const node of form.querySelectorAll("[aria-invalid]")) if ([node.name, `${node.name}_zone`].includes(name)) clearFieldError(node);
  askForZones();
  requireWhatIsNeeded(form);
});
