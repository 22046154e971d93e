// Keeps the page current, and says so unmistakably when it cannot.

import { localTime, now, repaint, setClock, zoneAt } from "./clock.js";
import { arrange, keepStill, offer, reorder } from "./lists.js";
import { wake } from "./waking.js";

const SILENCE_MS = 4000;
const RETRY_MS = 1500;
const LEND_MS = 300;
const MANY = 20; // Morphing is too slow for a whole fleet's readings, so then it is kept for what is in hand.
const ROWS_ON_SCREEN = 40;

const TAB = String(Math.random());

let source, watchdog, connected = false, lastHeard = now();

const morphing = {
  restoreFocus: false,
  callbacks: {
    // What the user has ticked or opened is theirs, and so is what the clock and the search have written.
    beforeAttributeUpdated: (name) => !["checked", "open", "hidden"].includes(name),
    beforeNodeRemoved: (node) => !(node.nodeType === Node.TEXT_NODE && node.parentNode.matches("[data-until], [data-since]")),
  },
};

// Where the user has a hand on something: the pointer, the focus, a tick, an open disclosure or selected text.
function touched() {
  const { anchorNode, focusNode } = getSelection();
  const nodes = [anchorNode, focusNode, ...document.querySelectorAll(":hover, :focus, :checked, details[open]")];
  const found = new Set();
  for (let node of nodes) for (; node && !found.has(node); node = node.parentNode) found.add(node);
  // A new row has no height until it is drawn, so those on screen above the pointer are kept too.
  let row = document.querySelector("[data-list] > :hover");
  for (let count = 0; row && count < ROWS_ON_SCREEN; count++, row = row.previousElementSibling) found.add(row);
  return found;
}

function apply(update) {
  if (update.fragments.length) wake();
  const parser = document.createElement("template");
  const inHand = update.fragments.length > MANY ? touched() : null;
  for (const [id, version, html] of update.fragments) {
    const old = document.getElementById(id);
    if (old?.dataset.version === version) continue;
    parser.innerHTML = html;
    const fresh = parser.content.firstElementChild;
    if (!old) offer(fresh);
    else if (!inHand || inHand.has(old)) Idiomorph.morph(old, fresh, morphing);
    else old.replaceWith(Object.assign(fresh, { hidden: old.hidden }));
  }
  for (const [id, order] of Object.entries(update.lists)) reorder(id, order);
  const changed = update.fragments.length > 0 || Object.keys(update.lists).length > 0;
  if (changed) arrange();
  setClock(update);
  if (changed) repaint();
  document.dispatchEvent(new CustomEvent("fed", { detail: { changed } }));
}

function show(live) {
  if (document.body.dataset.live === String(live)) return;
  document.body.dataset.live = live;
  document.title = (live ? "" : "NOT LIVE · ") + document.title.replace("NOT LIVE · ", "");
  document.getElementById("feed-state").textContent = live ? "Live" : "Not live";
  document.getElementById("stale-since").textContent = `${localTime(lastHeard)} ${zoneAt(lastHeard)}`;
  document.getElementById("stale").hidden = live;
}

function watch(delay, then) {
  clearTimeout(watchdog);
  watchdog = setTimeout(then, delay);
}

function lost() {
  source.close();
  show(false);
  watch(RETRY_MS, connect);
}

function connect() {
  source?.close();
  const { feed, ticket } = document.body.dataset;
  const address = new URL(feed, document.baseURI);
  if (!source && !document.hidden) address.searchParams.set("ticket", ticket); // Later, the page is no longer as it was served.
  source = new EventSource(address);
  source.onmessage = (event) => {
    const update = JSON.parse(event.data);
    keepStill(() => apply(update));
    lastHeard = update.now;
    show(true);
    watch(SILENCE_MS, lost);
  };
  source.onerror = lost;
  source.addEventListener("signed-out", () => location.reload());
  watch(SILENCE_MS, lost);
}

function disconnect() {
  source?.close();
  clearTimeout(watchdog);
  delete document.body.dataset.live;
  document.getElementById("feed-state").textContent = "Connecting";
}

// A browser allows a site six connections, and commands need one. So of the hidden tabs only one keeps its feed, and
// only to sound the alarms: the one that was last seen.
function connectIfWanted() {
  const wanted = !document.hidden || (localStorage.getItem("sound") === "on" && localStorage.getItem("listener") === TAB);
  if (!wanted && connected) disconnect();
  if (wanted && !connected) connect();
  connected = wanted;
}

// With six pages in view, a command or a link gets a connection only if a feed lends its own.
export function lendConnection() {
  if (!connected) return;
  source.close();
  watch(LEND_MS, connect);
}

function arrive() {
  if (!document.hidden || !localStorage.getItem("listener")) localStorage.setItem("listener", TAB);
  connectIfWanted();
}

document.addEventListener("visibilitychange", arrive);
addEventListener("pageshow", arrive);
addEventListener("beforeunload", lendConnection);
addEventListener("storage", () => (localStorage.getItem("listener") ? connectIfWanted() : arrive()));
addEventListener("pagehide", () => {
  if (localStorage.getItem("listener") === TAB) localStorage.removeItem("listener");
  source?.close();
  clearTimeout(watchdog);
  connected = false;
});
arrive();
