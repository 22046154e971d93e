// Sends forms and opens dialogs. The server answers with a dialog, with what it did, or with a problem.

import { lendConnection } from "./feed.js";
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

// The clocks show 01:00 to 01:59 twice on the last Sunday of October.
function askForZones() {
  for (const label of dialog.querySelectorAll("[data-zone-of]")) {
    const { value } = label.control.form.elements[label.dataset.zoneOf];
    const repeats = /-10-(2[5-9]|3[01])T01/.test(value) && new Date(`${value}Z`).getUTCDay() === 0;
    label.hidden = label.control.disabled = !repeats;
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

function follow(reply, form) {
  const inDialog = dialog.open && dialog.contains(form);
  if (reply.problem && inDialog) {
    form.querySelector("[data-result]")?.replaceChildren();
    form.querySelector(".problem").textContent = reply.problem;
  } else if (reply.problem) say(reply.problem, { problem: true });
  else if (reply.dialog) show(reply.dialog, { again: inDialog });
  else if (reply.reload) {
    sessionStorage.setItem("said", reply.said);
    location.reload();
  } else {
    if (inDialog) dialog.close();
    if (form?.dataset.post === "batches") for (const each of document.querySelectorAll("#picked, .need-form")) each.reset();
    say(reply.said);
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
const fieldsOf = (form, submitter) => new URLSearchParams(new FormData(form, submitter));

document.addEventListener("submit", async (event) => {
  const { target: form, submitter } = event;
  if (!form.dataset.post) return;
  event.preventDefault();
  if (form.ariaBusy) return;
  form.ariaBusy = "true";
  forgetAdjustment();
  const fields = fieldsOf(form, submitter);
  const file = "upload" in form.dataset && form.querySelector("[type=file]").files[0];
  const reply = await latest(file ? upload(`${form.dataset.post}?${fields}`, file) : ask(form.dataset.post, fields));
  form.ariaBusy = null;
  if (reply) follow(reply, form);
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
  if (mine === latestAdjustment && dialog.open && dialog.contains(form)) follow(reply, form);
}

dialog.addEventListener("change", ({ target }) => {
  if (target.name === "kind") target.form.elements.note.required = target.value !== "normal";
  if (!target.matches("[name=note], [data-typed]")) adjust(target.form);
});

dialog.addEventListener("input", ({ target }) => {
  askForZones();
  if (!target.matches("[data-typed]")) return;
  forgetAdjustment();
  typingTimer = setTimeout(adjust, TYPING_MS, target.form);
});

// A preview that comes while Send is being pressed has not been seen, so it must not be what goes.
dialog.addEventListener("mousedown", ({ target }) => target.id === "dialog-confirm" && setTimeout(forgetAdjustment));

// Enter after a number asks what it would come to. It must not send.
dialog.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.ctrlKey || event.metaKey || !event.target.matches("[data-adjust] [type=number]")) return;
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
    if (reply) follow(reply);
  }
});

say(sessionStorage.getItem("said") ?? "");
sessionStorage.removeItem("said");
