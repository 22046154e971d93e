// A long list arrives with most of its rows' cells in comments. They are expanded in batches once the page is live,
// or all at once by anything that needs them.

import { repaint } from "./clock.js";

const BATCH_SIZE = 200;

const lazyRows = [...document.querySelectorAll("[data-lazy]")];

export function expandLazyRows(count = Infinity) {
  const rows = lazyRows.splice(0, count);
  for (const row of rows) {
    row.innerHTML = row.firstChild.data;
    delete row.dataset.lazy;
  }
  if (rows.length) repaint();
}

function expandInBatches() {
  expandLazyRows(BATCH_SIZE);
  if (lazyRows.length) setTimeout(expandInBatches, 10);
}

document.addEventListener("page-updated", () => requestAnimationFrame(() => setTimeout(expandInBatches, 10)), { once: true });
setTimeout(expandInBatches, 2000); // In case the feed never comes.
