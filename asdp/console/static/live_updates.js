// Applies the server's live updates to the page, and says unmistakably when they have stopped.

import { isPartOfChart } from "./charts.js";
import { localTime, now, repaint, setClock, zoneAt } from "./clock.js";
import { arrange, keepPointedItemStill, addItem, heldRows, setOrder } from "./lists.js";
import { addView, takeArrival } from "./paged_lists.js";

const SILENCE_MS = 4000;
const RETRY_MS = 1500;
const RELEASE_MS = 300;
const MAX_MORPHED = 20; // Morphing is too slow for a whole fleet's readings. Above this, only the fragments in use are morphed.
const ROWS_ON_SCREEN = 40;

const TAB_ID = String(Math.random());

let source, watchdog, connected = false, lastHeard = now();

const MORPH_OPTIONS = {
  restoreFocus: false,
  callbacks: {
    // Keep what the user has ticked or opened, and what the clock, the search and the charts have written.
    beforeAttributeUpdated: (name) => !["checked", "open", "hidden"].includes(name),
    beforeNodeRemoved: (node) => !isPartOfChart(node) && !(node.nodeType === Node.TEXT_NODE && node.parentNode.matches("[data-until], [data-since]")),
  },
};

// Returns the nodes that hold the pointer, the focus, a tick, an open disclosure or selected text.
function nodesInUse() {
  const { anchorNode, focusNode } = getSelection();
  const nodes = [anchorNode, focusNode, ...document.querySelectorAll(":hover, :focus, :checked, details[open]")];
  const inUse = new Set();
  for (let node of nodes) for (; node && !inUse.has(node); node = node.parentNode) inUse.add(node);
  // A new row has no height until it is drawn, so those on screen above the pointer are kept too.
  let row = document.querySelector("[data-list] > :hover");
  for (let count = 0; row && count < ROWS_ON_SCREEN; count++, row = row.previousElementSibling) inUse.add(row);
  return inUse;
}

function applyUpdate(update, { newView }) {
  const parser = document.createElement("template");
  const inUse = update.fragments.length > MAX_MORPHED ? nodesInUse() : null;
  for (const [id, version, html] of update.fragments) {
    const old = document.getElementById(id);
    if (old?.dataset.version === version) continue;
    parser.innerHTML = html;
    const fresh = parser.content.firstElementChild;
    if (!old) addItem(fresh);
    else if (!inUse || inUse.has(old)) Idiomorph.morph(old, fresh, MORPH_OPTIONS);
    else old.replaceWith(Object.assign(fresh, { hidden: old.hidden }));
  }
  for (const [id, order] of Object.entries(update.lists)) setOrder(id, order);
  const changed = update.fragments.length > 0 || Object.keys(update.lists).length > 0;
  if (changed || newView) arrange({ force: (list) => newView && "paged" in list.dataset });
  setClock(update);
  if (changed) repaint();
  document.dispatchEvent(new CustomEvent("page-updated", { detail: { changed } }));
}

function showLiveState(live) {
  if (document.body.dataset.live === String(live)) return;
  document.body.dataset.live = live;
  document.title = (live ? "" : "NOT LIVE · ") + document.title.replace("NOT LIVE · ", "");
  document.getElementById("feed-state").textContent = live ? "Live" : "Not live";
  document.getElementById("stale-since").textContent = `${localTime(lastHeard)} ${zoneAt(lastHeard)}`;
  document.getElementById("stale").hidden = live;
}

function setWatchdog(delay, then) {
  clearTimeout(watchdog);
  watchdog = setTimeout(then, delay);
}

function onConnectionLost() {
  source.close();
  showLiveState(false);
  setWatchdog(RETRY_MS, connect);
}

function connect() {
  source?.close();
  const { feed, ticket } = document.body.dataset;
  const address = new URL(feed, document.baseURI);
  if (!source && !document.hidden) address.searchParams.set("ticket", ticket); // Later, the page is no longer as it was served.
  addView(address, heldRows);
  source = new EventSource(address);
  source.onmessage = (event) => {
    const update = JSON.parse(event.data);
    const onArrival = takeArrival();
    if (onArrival) applyUpdate(update, { newView: true });
    else keepPointedItemStill(() => applyUpdate(update, { newView: false }));
    onArrival?.();
    lastHeard = update.now;
    showLiveState(true);
    setWatchdog(SILENCE_MS, onConnectionLost);
  };
  source.onerror = onConnectionLost;
  source.addEventListener("signed-out", () => location.reload());
  setWatchdog(SILENCE_MS, onConnectionLost);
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
  const wanted = !document.hidden || (localStorage.getItem("sound") === "on" && localStorage.getItem("listener") === TAB_ID);
  if (!wanted && connected) disconnect();
  if (wanted && !connected) connect();
  connected = wanted;
}

// Closes the feed briefly. With six pages in view, that is the only way for a command or a link to get a connection.
export function releaseConnection() {
  if (!connected) return;
  source.close();
  setWatchdog(RELEASE_MS, connect);
}

function onTabShown() {
  if (!document.hidden || !localStorage.getItem("listener")) localStorage.setItem("listener", TAB_ID);
  connectIfWanted();
}

document.addEventListener("view-changed", () => connected && connect());
document.addEventListener("visibilitychange", onTabShown);
addEventListener("pageshow", onTabShown);
addEventListener("beforeunload", releaseConnection);
addEventListener("storage", () => (localStorage.getItem("listener") ? connectIfWanted() : onTabShown()));
addEventListener("pagehide", () => {
  if (localStorage.getItem("listener") === TAB_ID) localStorage.removeItem("listener");
  source?.close();
  clearTimeout(watchdog);
  connected = false;
});
onTabShown();
