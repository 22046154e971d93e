// Returns a sentence for each thing on the page, or in its open dialog, that cannot be read.
// `tablesMayScroll` allows a table or a chart to scroll sideways inside its panel.
async (tablesMayScroll) => {
  const SLACK = 1.5;
  const faults = new Set();
  const root = document.querySelector("dialog[open]") ?? document.body;
  const name = (element) => `${element.localName}${element.id ? `#${element.id}` : ""}${[...element.classList].map((each) => `.${each}`).join("")}`;
  const scrolls = (overflow) => overflow === "auto" || overflow === "scroll";

  // A browser does not lay out the rows that are off screen, so make it.
  for (const row of root.querySelectorAll("tr")) row.style.contentVisibility = "visible";
  for (const details of root.querySelectorAll("details")) details.open = true;
  await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));

  for (const element of [document.documentElement, root, ...root.querySelectorAll("*")]) {
    const canScroll = element === document.documentElement || scrolls(getComputedStyle(element).overflowX);
    const allowed = element.matches("input, textarea") || (tablesMayScroll && element.matches(".scroll, .entry > *"));
    if (canScroll && !allowed && element.scrollWidth > element.clientWidth + SLACK) faults.add(`${name(element)} scrolls sideways`);
  }

  const lines = [];
  const walker = document.createTreeWalker(root, NodeFilter.SHOW_TEXT);
  const range = document.createRange();
  for (let node; (node = walker.nextNode()); ) {
    const parent = node.parentElement;
    const text = node.data.trim().slice(0, 40);
    if (!text || parent.closest(".visually-hidden, .skip, select, textarea") || !parent.checkVisibility({ visibilityProperty: true })) continue;
    if (parent.closest("thead")?.offsetHeight <= 1) continue; // These headings are for screen readers only.
    for (const figure of node.data.matchAll(/(?<!\S)[−+]?£?\d[\d,.:]*\d(?!\S)/g)) {
      range.setStart(node, figure.index);
      range.setEnd(node, figure.index + figure[0].length);
      if (new Set([...range.getClientRects()].map((box) => box.top)).size > 1 && !parent.closest("pre")) faults.add(`"${figure[0]}" is split over two lines`);
    }
    range.selectNodeContents(node);
    for (const box of range.getClientRects()) {
      if (box.width < 1) continue;
      // A font's box is taller than its letters.
      const line = { text, left: box.left, right: box.right, top: box.top + box.height / 4, bottom: box.bottom - box.height / 4 };
      lines.push(line);
      for (let around = parent; around && !line.scroller; around = around.parentElement) {
        const style = getComputedStyle(around);
        if (scrolls(style.overflowY) || style.position === "sticky") {
          line.scroller = around;
          if (line.left < around.getBoundingClientRect().left - around.scrollLeft - SLACK) faults.add(`"${text}" is cut off on the left`);
        } else if (style.overflowX !== "visible" || around.matches("td, th, tr, button, li, .figure")) {
          const edge = around.getBoundingClientRect();
          const beyond = Math.max(edge.left - line.left, line.right - edge.right, edge.top - line.top, line.bottom - edge.bottom);
          if (beyond > SLACK && !(around.matches("tr") && parent.closest("[rowspan]"))) faults.add(`"${text}" does not fit in ${name(around)}`);
        }
      }
    }
  }
  lines.sort((one, other) => one.top - other.top);
  lines.forEach((one, place) => {
    for (let next = place + 1; lines[next]?.top < one.bottom; next++) {
      const other = lines[next];
      const shared = Math.min(one.right, other.right) - Math.max(one.left, other.left);
      if (shared > SLACK && one.scroller === other.scroller) faults.add(`"${one.text}" overprints "${other.text}"`);
    }
  });
  for (const badge of root.querySelectorAll(".trouble, .state, .tag")) {
    if (new Set([...badge.getClientRects()].map((box) => Math.round(box.bottom))).size > 1) faults.add(`the badge "${badge.textContent.trim()}" is split`);
  }

  const count = document.getElementById("tally")?.getBoundingClientRect();
  if (count && (count.left < 0 || count.top < 0 || count.right > innerWidth || !count.width)) faults.add("the alarm count is off screen");
  const overlap = (one, other) => Math.min(one.right, other.right) > Math.max(one.left, other.left) + SLACK && Math.min(one.bottom, other.bottom) > Math.max(one.top, other.top) + SLACK;
  for (const cover of document.querySelectorAll("#toast, #stale, dialog[open]")) {
    const box = cover.getBoundingClientRect();
    if (count && overlap(box, count)) faults.add(`${name(cover)} covers the alarm count`);
    if (cover.matches("dialog")) continue;
    for (const other of document.querySelectorAll("main, :is(header, footer) :is(a, button)")) {
      if (overlap(box, other.getBoundingClientRect())) faults.add(`${name(cover)} covers ${name(other)}`);
    }
  }
  return [...faults];
}
