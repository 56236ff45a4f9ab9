// Draws each chart for the screen and for paper, and again when a menu or the width changes.
"use strict";

const PAPER_WIDTH = 660; // Pixels. A4 and Letter both have room for it within their margins.
const stored = JSON.parse(document.getElementById("data").textContent);
const caseMenu = document.getElementById("case");
const config = {
  displaylogo: false,
  displayModeBar: matchMedia("(hover: hover)").matches && "hover", // It would cover the legend.
  showSendToCloud: false,
  modeBarButtonsToRemove: ["lasso2d", "select2d"],
};

function decoded(array) {
  if (Array.isArray(array)) return [...array];
  const bytes = Uint8Array.from(atob(array.bdata), (letter) => letter.charCodeAt(0));
  return new (array.dtype === "f8" ? Float64Array : Float32Array)(bytes.buffer);
}

// A copy, since Plotly changes what it is given, with each stored array put in its place.
function resolved(value) {
  if (Array.isArray(value)) return value.map(resolved);
  if (value === null || typeof value !== "object") return value;
  if ("array" in value) return decoded(stored.arrays[value.array]);
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, resolved(member)]));
}

function draw(plot, view, width, options) {
  const { data, layout, labels } = resolved(view);
  layout.width = width;
  // A swipe scrolls the page, so it cannot zoom a chart.
  if (matchMedia("(any-pointer: coarse)").matches) layout.dragmode = false;
  if (width < 500 && data[0].type === "bar") layout.xaxis.nticks = 3;
  if (labels) labelMap(data, layout, labels);
  plot.style.height = `${layout.height}px`;
  Plotly.newPlot(plot, data, layout, { ...config, ...options });
}

function addChart(figure, { views, byCase, printed }) {
  const plot = figure.querySelector(".plot");
  const menu = byCase ? caseMenu : figure.querySelector("select");
  const title = figure.querySelector("h3").textContent;
  const chosen = () =>
    byCase && menu ? views.find((view) => view.name === menu.value) : views[menu?.selectedIndex ?? 0];
  const named = (view) => (view.name && (menu || byCase) ? `${title}: ${view.name}` : title);
  let width = plot.clientWidth;
  const redraw = () => {
    plot.style.visibility = chosen() ? "" : "hidden"; // A case may lack what this chart shows.
    if (chosen()) draw(plot, chosen(), width);
  };
  menu?.addEventListener("change", redraw);
  new ResizeObserver(() => {
    if (plot.clientWidth && plot.clientWidth !== width) {
      width = plot.clientWidth;
      requestAnimationFrame(redraw);
    }
  }).observe(plot);
  redraw();
  figure.querySelector("button").addEventListener("click", () => {
    if (chosen()) download(named(chosen()), resolved(chosen().columns));
  });

  const paper = document.createElement("div");
  const drawn = new Set();
  paper.className = "for-paper";
  paper.ariaHidden = "true";
  figure.after(paper);
  const drawForPaper = () => {
    for (const view of [...views.slice(0, printed), chosen()]) {
      if (!view || drawn.has(view)) continue;
      const copy = paper.appendChild(document.createElement("figure"));
      copy.appendChild(document.createElement("h3")).textContent = named(view);
      draw(copy.appendChild(document.createElement("div")), view, PAPER_WIDTH, { staticPlot: true });
      if (!drawn.size) copy.append(figure.querySelector("figcaption").cloneNode(true));
      drawn.add(view);
    }
    figure.classList.add("is-on-paper");
  };
  addEventListener("beforeprint", drawForPaper);
  matchMedia("print").addEventListener("change", drawForPaper);
  // A heat map is an image, which a browser would not wait for once it prints.
  if (views[0].data.some((trace) => trace.type === "heatmap")) setTimeout(drawForPaper);
}

for (const figure of document.querySelectorAll("[data-figure]")) {
  const content = stored.figures[figure.dataset.figure];
  if (content.views) {
    addChart(figure, content);
  } else {
    const title = figure.querySelector("h3").textContent;
    figure.querySelector("button").addEventListener("click", () => download(title, content.columns));
  }
}
