// Counts the units that are ticked on the desk, and shows the buttons for them.

function countPicked() {
  const tools = document.getElementById("picked-tools");
  if (!tools) return;
  const rows = [...document.querySelectorAll("#units input:checked")].map((box) => box.closest("tr"));
  const mw = rows.reduce((sum, row) => sum + (Number(row.dataset.mw) || 0), 0);
  tools.hidden = !rows.length;
  document.getElementById("picked-count").textContent = `${rows.length} selected, ${mw} MW`;
}

document.addEventListener("input", ({ target }) => target.form?.id === "picked" && countPicked());
document.addEventListener("reset", () => setTimeout(countPicked));
document.addEventListener("fed", ({ detail }) => detail.changed && countPicked());
addEventListener("pageshow", () => setTimeout(countPicked));
