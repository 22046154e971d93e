// Sends forms and opens dialogs. The server answers with a dialog, with what it did, or with a problem.

import { lendConnection } from "./feed.js";
import { askForZones, clearErrors, focusFirstError, repeatBack, showErrors } from "./fields.js";
import { arrange } from "./lists.js";

const dialog = document.getElementById("dialog");
const toast = document.getElementById("toast");
const token = document.querySelector("meta[name=csrf-token]").content;
const NO_ANSWER = "No answer came from the platform, so this may or may not have been done. Look before you decide.";

// A request that waits too long is called off, so that it cannot go out when nobody expects it any more.
const PATIENCE_MS = 10_000;
const QUEUED_MS = 800;
const TYPING_MS = 200;
const SLOW_WORK = /^(clock|admin\/|settlement\/)/;

let toastTimer, typingTimer, latestAdjustment, latestRequest;
let edits = 0;

function say(text, { problem = false } = {}) {
  toast.textContent = text;
  toast.classList.toggle("failed", problem);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (toast.textContent = ""), problem ? 12000 : 6000);
}

async function ask(address, body) {
  const queued = setTimeout(lendConnection, QUEUED_MS);
  try {
    const signal = AbortSignal.timeout(SLOW_WORK.test(address) ? 60 * PATIENCE_MS : PATIENCE_MS);
    const response = await fetch(address, { method: body ? "POST" : "GET", body, signal, headers: { "X-CSRF-Token": token } });
    return await response.json();
  } catch {
    return { problem: body ? NO_ANSWER : "No answer came from the platform." };
  } finally {
    clearTimeout(queued);
  }
}

function open(...content) {
  dialog.replaceChildren(...content);
  askForZones();
  dialog.showModal();
}

function show(html, { again }) {
  const parser = document.createElement("template");
  parser.innerHTML = html;
  if (!again) return open(parser.content);
  const keepTyped = { beforeNodeMorphed: (old) => !["file", "text"].includes(old.type) && !old.hasAttribute?.("data-typed") };
  Idiomorph.morph(dialog, [...parser.content.children], { morphStyle: "innerHTML", callbacks: keepTyped });
  if (!dialog.contains(document.activeElement)) dialog.querySelector("#dialog-title").focus();
}

function showProblem(reply, form) {
  const text = form?.isConnected && reply.errors ? showErrors(form, reply.errors) : reply.problem;
  if (!dialog.open || !dialog.contains(form)) return text && say(text, { problem: true });
  form.querySelector(".problem").textContent = text;
  form.dispatchEvent(new CustomEvent("refused", { bubbles: true, detail: reply }));
}

function follow(reply, form) {
  const inDialog = dialog.open && dialog.contains(form);
  const said = reply.said + repeatBack(form, reply.understood);
  if (form) clearErrors(form);
  if (reply.problem) showProblem(reply, form);
  else if (reply.dialog) show(reply.dialog, { again: inDialog });
  else if (reply.reload) {
    sessionStorage.setItem("said", said);
    location.reload();
  } else {
    if (inDialog) dialog.close();
    if (form?.dataset.post === "batches") for (const each of document.querySelectorAll("#picked, .need-form")) each.reset();
    say(said);
  }
}

// A dialog that comes late must not take the place of one that was asked for since.
async function latest(request) {
  latestRequest = request;
  const reply = await request;
  return reply.dialog && request !== latestRequest ? null : reply;
}

function forgetAdjustment() {
  latestAdjustment = undefined;
  clearTimeout(typingTimer);
}

const sending = () => dialog.querySelector("[aria-busy]");

// The server reads the fields that are listed under "numbers".
function fieldsOf(form, submitter) {
  const fields = new URLSearchParams(new FormData(form, submitter));
  for (const each of form.querySelectorAll("[data-number]")) if (each.checkVisibility()) fields.append("numbers", each.name);
  return fields;
}

const forgetResults = (form) => form.querySelectorAll("[data-result]").forEach((each) => each.replaceChildren());

document.addEventListener("submit", async (event) => {
  const { target: form, submitter } = event;
  if (!form.dataset.post) return;
  event.preventDefault();
  if (form.ariaBusy) return;
  form.ariaBusy = "true";
  if (dialog.contains(form)) say("");  // The last action's outcome could be taken for this one's.
  forgetAdjustment();
  const [fields, editsBefore] = [fieldsOf(form, submitter), edits];
  const file = "upload" in form.dataset && form.querySelector("[type=file]").files[0];
  const reply = await latest(file ? upload(`${form.dataset.post}?${fields}`, file) : ask(form.dataset.post, fields));
  form.ariaBusy = null;
  if (!reply) return;
  const preview = submitter?.name === "dry_run" || (reply.dialog && (file || form.dataset.adjust || form.querySelector("[data-result]")));
  if (preview && edits !== editsBefore && dialog.contains(form)) return adjust(form); // It is of what the form no longer holds.
  if (reply.problem && !reply.errors) forgetResults(form);
  follow(reply, form);
  focusFirstError(form);
});

async function upload(address, file) {
  const content = await file.arrayBuffer().catch(() => null);
  return content ? ask(address, content) : { problem: "The file has changed since you chose it. Choose it again." };
}

async function adjust(form) {
  clearTimeout(typingTimer);
  if (!form.dataset.adjust || form.ariaBusy || !form.isConnected) return;
  const mine = (latestAdjustment = ask(form.dataset.adjust, fieldsOf(form)));
  const reply = await mine;
  if (mine !== latestAdjustment || !dialog.open || !dialog.contains(form)) return;
  follow(reply, form);
  if (reply.errors) form.querySelector("#dialog-confirm").disabled = true; // Until a preview comes.
}

// Says how the server reads the form's free text, or why it cannot yet.
async function readBack(form) {
  const [place, editsBefore] = [form.querySelector("[data-readback]"), edits];
  const { lines, errors } = await ask(place.dataset.readback, fieldsOf(form));
  if (edits !== editsBefore) return;
  if (lines?.length) place.textContent = ["Understood as:", ...lines].join("\n");
  else if (errors) place.textContent = `Not understood yet: ${errors[0].why}.`;
}

dialog.addEventListener("change", ({ target }) => {
  if (target.form?.dataset.adjust && !target.matches("[name=note], [data-typed]")) adjust(target.form);
});

// No preview outlives the input that it was made from.
dialog.addEventListener("input", ({ target }) => {
  const { form } = target;
  if (!form || target.name === "note" || target.closest("[data-result]")) return;
  edits += 1;
  forgetResults(form);
  forgetAdjustment();
  if ("upload" in form.dataset) form.querySelector(".problem").replaceChildren();
  if (form.dataset.adjust) form.dataset.outdated = "";
  if (target.matches("[data-typed]")) typingTimer = setTimeout(adjust, TYPING_MS, form);
  else if (form.querySelector("[data-readback]")) typingTimer = setTimeout(readBack, TYPING_MS, form);
});

// A preview that comes while Send is being pressed has not been seen, so it must not be what goes.
dialog.addEventListener("mousedown", ({ target }) => target.id === "dialog-confirm" && setTimeout(forgetAdjustment));

// Enter after a number asks what it would come to. It must not send.
dialog.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.ctrlKey || event.metaKey || !event.target.matches("[data-adjust] :is([type=number], [data-number])")) return;
  event.preventDefault();
  adjust(event.target.form);
});

// Closing it now would look like calling it off.
dialog.addEventListener("cancel", (event) => sending() && event.preventDefault());
dialog.addEventListener("keydown", (event) => event.key === "Escape" && sending() && event.preventDefault());
dialog.addEventListener("close", () => {
  if (dialog.querySelector("[data-reload-on-close]")) location.reload();
  arrange();
});

function confirmFirst({ confirm, address, label }) {
  const form = document.getElementById("question").content.firstElementChild.cloneNode(true);
  form.dataset.post = address;
  form.querySelector("h2").textContent = confirm;
  form.querySelector(".primary").textContent = label;
  open(form);
}

document.addEventListener("click", async (event) => {
  const button = event.target.closest("button");
  if (!button) return;
  // The second half of a double click may land on whatever the first half brought under the pointer.
  if (event.detail > 1 && !button.matches("[data-sort], .quiet")) return event.preventDefault();
  const { dataset } = button;
  if ("print" in dataset) print();
  else if ("close" in dataset && !sending()) dialog.close();
  else if (dataset.confirm) confirmFirst(dataset);
  else if (dataset.open) {
    const reply = await latest(ask(dataset.open, dataset.with && new URLSearchParams(dataset.with)));
    if (reply?.dialog) dialog.dataset.from = dataset.open;
    if (reply) follow(reply);
  }
});

say(sessionStorage.getItem("said") ?? "");
sessionStorage.removeItem("said");
