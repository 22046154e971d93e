// Counts the units that are ticked on the desk, and shows the buttons for them.

function countSelected() {
  const tools = document.getElementById("picked-tools");
  if (!tools) return;
  const rows = [...document.querySelectorAll("#units input:checked")].map((box) => box.closest("tr"));
  const mw = rows.reduce((sum, row) => sum + (Number(row.dataset.mw) || 0), 0);
  tools.hidden = !rows.length;
  document.getElementById("picked-count").textContent = `${rows.length} selected, ${mw} MW`;
}

document.addEventListener("input", ({ target }) => target.form?.id === "picked" && countSelected());
document.addEventListener("reset", () => setTimeout(countSelected));
document.addEventListener("page-updated", ({ detail }) => detail.changed && countSelected());
addEventListener("pageshow", () => setTimeout(countSelected));
