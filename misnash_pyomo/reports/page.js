// Draws each chart, and draws it again when its menu changes.
"use strict";

const { figures, arrays } = JSON.parse(document.getElementById("data").textContent);
const config = {
  responsive: true,
  displaylogo: false,
  showSendToCloud: false,
  modeBarButtonsToRemove: ["lasso2d", "select2d"],
};

// A copy, since Plotly changes what it is given, with each stored array put in its place.
function resolved(value) {
  if (Array.isArray(value)) return value.map(resolved);
  if (value === null || typeof value !== "object") return value;
  if ("array" in value) return structuredClone(arrays[value.array]);
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, resolved(member)]));
}

for (const figure of document.querySelectorAll("[data-chart]")) {
  const plot = figure.querySelector(".plot");
  const menu = figure.querySelector("select");
  const draw = () => {
    const { data, layout } = resolved(figures[figure.dataset.chart][menu?.selectedIndex ?? 0]);
    plot.style.height = `${layout.height}px`;
    delete layout.height;
    return Plotly.newPlot(plot, data, layout, config);
  };
  menu?.addEventListener("change", draw);
  draw();
}
