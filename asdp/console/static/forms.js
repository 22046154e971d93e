// Sends forms and opens dialogs. The server answers with a dialog, with what it did, or with a problem.

import { isPartOfChart } from "./charts.js";
import { releaseConnection } from "./live_updates.js";
import { askForZones, clearErrors, focusFirstError, describeInterpreted, showErrors } from "./fields.js";
import { arrange } from "./lists.js";

const dialog = document.getElementById("dialog");
const toast = document.getElementById("toast");
const token = document.querySelector("meta[name=csrf-token]").content;
const NO_ANSWER = "No answer came from the platform, so this may or may not have been done. Look before you decide.";

// A request that waits too long is called off, so that it cannot go out when nobody expects it any more.
const TIMEOUT_MS = 10_000;
const QUEUED_MS = 800;
const TYPING_MS = 200;
const SLOW_ADDRESSES = /^(clock|admin\/|settlement\/)/;

let toastTimer, typingTimer, latestPreview, latestRequest;
let edits = 0;

function showToast(text, { problem = false } = {}) {
  toast.textContent = text;
  toast.classList.toggle("failed", problem);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (toast.textContent = ""), problem ? 12000 : 6000);
}

async function send(address, body) {
  const queued = setTimeout(releaseConnection, QUEUED_MS);
  try {
    const signal = AbortSignal.timeout(SLOW_ADDRESSES.test(address) ? 60 * TIMEOUT_MS : TIMEOUT_MS);
    const response = await fetch(address, { method: body ? "POST" : "GET", body, signal, headers: { "X-CSRF-Token": token } });
    return await response.json();
  } catch {
    return { problem: body ? NO_ANSWER : "No answer came from the platform." };
  } finally {
    clearTimeout(queued);
  }
}

function openDialog(...content) {
  dialog.replaceChildren(...content);
  askForZones();
  dialog.showModal();
}

function showDialog(html, { inPlace }) {
  const parser = document.createElement("template");
  parser.innerHTML = html;
  if (!inPlace) return openDialog(parser.content);
  const callbacks = {
    beforeNodeMorphed: (old) => !["file", "text"].includes(old.type) && !old.hasAttribute?.("data-typed"),
    beforeNodeRemoved: (node) => !isPartOfChart(node),
  };
  Idiomorph.morph(dialog, [...parser.content.children], { morphStyle: "innerHTML", callbacks });
  if (!dialog.contains(document.activeElement)) dialog.querySelector("#dialog-title").focus();
}

function showProblem(reply, form) {
  const text = form?.isConnected && reply.errors ? showErrors(form, reply.errors) : reply.problem;
  if (!dialog.open || !dialog.contains(form)) return text && showToast(text, { problem: true });
  form.querySelector(".problem").textContent = text;
  form.dispatchEvent(new CustomEvent("refused", { bubbles: true, detail: reply }));
}

function handleReply(reply, form) {
  const inDialog = dialog.open && dialog.contains(form);
  const said = reply.said + describeInterpreted(form, reply.understood);
  if (form) clearErrors(form);
  if (reply.problem) showProblem(reply, form);
  else if (reply.dialog) showDialog(reply.dialog, { inPlace: inDialog });
  else if (reply.reload) {
    sessionStorage.setItem("said", said);
    location.reload();
  } else {
    if (inDialog) dialog.close();
    if (form?.dataset.post === "batches") for (const element of document.querySelectorAll("#picked, .need-form")) element.reset();
    showToast(said);
  }
}

// A dialog that comes late must not take the place of one that was asked for since.
async function unlessSuperseded(request) {
  latestRequest = request;
  const reply = await request;
  return reply.dialog && request !== latestRequest ? null : reply;
}

function cancelPreview() {
  latestPreview = undefined;
  clearTimeout(typingTimer);
}

const sending = () => dialog.querySelector("[aria-busy]");

// The server reads the fields that are listed under "numbers".
function fieldsOf(form, submitter) {
  const fields = new URLSearchParams(new FormData(form, submitter));
  for (const element of form.querySelectorAll("[data-number]")) if (element.checkVisibility()) fields.append("numbers", element.name);
  return fields;
}

const clearResults = (form) => form.querySelectorAll("[data-result]").forEach((element) => element.replaceChildren());

document.addEventListener("submit", async (event) => {
  const { target: form, submitter } = event;
  if (!form.dataset.post) return;
  event.preventDefault();
  if (form.ariaBusy) return;
  form.ariaBusy = "true";
  if (dialog.contains(form)) showToast("");  // The last action's outcome could be taken for this one's.
  cancelPreview();
  const [fields, editsBefore] = [fieldsOf(form, submitter), edits];
  const file = "upload" in form.dataset && form.querySelector("[type=file]").files[0];
  const reply = await unlessSuperseded(file ? upload(`${form.dataset.post}?${fields}`, file) : send(form.dataset.post, fields));
  form.ariaBusy = null;
  if (!reply) return;
  const preview = submitter?.name === "dry_run" || (reply.dialog && (file || form.dataset.adjust || form.querySelector("[data-result]")));
  if (preview && edits !== editsBefore && dialog.contains(form)) return refreshPreview(form); // It is of what the form no longer holds.
  if (reply.problem && !reply.errors) clearResults(form);
  handleReply(reply, form);
  focusFirstError(form);
});

async function upload(address, file) {
  const content = await file.arrayBuffer().catch(() => null);
  return content ? send(address, content) : { problem: "The file has changed since you chose it. Choose it again." };
}

async function refreshPreview(form) {
  clearTimeout(typingTimer);
  if (!form.dataset.adjust || form.ariaBusy || !form.isConnected) return;
  const request = (latestPreview = send(form.dataset.adjust, fieldsOf(form)));
  const reply = await request;
  if (request !== latestPreview || !dialog.open || !dialog.contains(form)) return;
  handleReply(reply, form);
  if (reply.errors) form.querySelector("#dialog-confirm").disabled = true; // Until a preview comes.
}

// Says how the server reads the form's free text, or why it cannot yet.
async function readBack(form) {
  const [place, editsBefore] = [form.querySelector("[data-readback]"), edits];
  const { lines, errors } = await send(place.dataset.readback, fieldsOf(form));
  if (edits !== editsBefore) return;
  if (lines?.length) place.textContent = ["Understood as:", ...lines].join("\n");
  else if (errors) place.textContent = `Not understood yet: ${errors[0].why}.`;
}

dialog.addEventListener("change", ({ target }) => {
  if (target.form?.dataset.adjust && !target.matches("[name=note], [data-typed]")) refreshPreview(target.form);
});

// No preview outlives the input that it was made from.
dialog.addEventListener("input", ({ target }) => {
  const { form } = target;
  if (!form || target.name === "note" || target.closest("[data-result]")) return;
  edits += 1;
  clearResults(form);
  cancelPreview();
  if ("upload" in form.dataset) form.querySelector(".problem").replaceChildren();
  if (form.dataset.adjust) form.dataset.outdated = "";
  if (target.matches("[data-typed]")) typingTimer = setTimeout(refreshPreview, TYPING_MS, form);
  else if (form.querySelector("[data-readback]")) typingTimer = setTimeout(readBack, TYPING_MS, form);
});

// A preview that comes while Send is being pressed has not been seen, so it must not be what goes.
dialog.addEventListener("mousedown", ({ target }) => target.id === "dialog-confirm" && setTimeout(cancelPreview));

// Enter after a number asks what it would come to. It must not send.
dialog.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.ctrlKey || event.metaKey || !event.target.matches("[data-adjust] :is([type=number], [data-number])")) return;
  event.preventDefault();
  refreshPreview(event.target.form);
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
  openDialog(form);
}

document.addEventListener("click", async (event) => {
  const button = event.target.closest("button");
  if (!button) return;
  // The second half of a double click may land on whatever the first half brought under the pointer.
  if (event.detail > 1 && !button.matches("[data-sort], .quiet")) return event.preventDefault();
  const { dataset } = button;
  if ("print" in dataset) print();
  else if ("close" in dataset && !sending()) dialog.close();
  else if ("stopJump" in dataset) handleReply(await send("clock/stop", new URLSearchParams()));
  else if (dataset.confirm) confirmFirst(dataset);
  else if (dataset.open) {
    const reply = await unlessSuperseded(send(dataset.open, dataset.with && new URLSearchParams(dataset.with)));
    if (reply?.dialog) dialog.dataset.from = dataset.open;
    if (reply) handleReply(reply);
  }
});

showToast(sessionStorage.getItem("said") ?? "");
sessionStorage.removeItem("said");
