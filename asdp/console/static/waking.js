// A long list arrives with most of its rows' cells in comments. Anything that needs those wakes them all first.

import { repaint } from "./clock.js";

const WAKE_AT_ONCE = 200;

const asleep = [...document.querySelectorAll("[data-asleep]")];

export function wake(count = Infinity) {
  const rows = asleep.splice(0, count);
  for (const row of rows) {
    row.innerHTML = row.firstChild.data;
    delete row.dataset.asleep;
  }
  if (rows.length) repaint();
}

function wakeByDegrees() {
  wake(WAKE_AT_ONCE);
  if (asleep.length) setTimeout(wakeByDegrees, 10);
}

document.addEventListener("fed", () => requestAnimationFrame(() => setTimeout(wakeByDegrees, 10)), { once: true });
setTimeout(wakeByDegrees, 2000); // In case the feed never comes.
