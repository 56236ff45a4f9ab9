// Fits a map to its width, and puts each label where it covers least.
"use strict";

const LABEL = { size: 12, height: 17, distances: [11, 26, 46, 70], directions: 12 };
const ruler = document.createElement("canvas").getContext("2d");

function labelMap(data, layout, labels) {
  const { l, r, t, b } = layout.margin;
  const [width, most] = [layout.width - l - r, layout.height - t - b];
  const [left, right, bottom, top] = labels.extent;
  const room = [Math.min(90, width / 7), 32];
  const scale = Math.min((width - 2 * room[0]) / (right - left), (most - 2 * room[1]) / (top - bottom));
  const height = Math.min(most, Math.max(scale * (top - bottom) + 2 * room[1], 170));
  const corner = [(left + right - width / scale) / 2, (bottom + top + height / scale) / 2];
  layout.height = height + t + b;
  layout.xaxis.range = [corner[0], corner[0] + width / scale];
  layout.yaxis.range = [corner[1] - height / scale, corner[1]];
  const pixel = (x, y) => [(x - corner[0]) * scale, (corner[1] - y) * scale];

  // What a label should not cover: markers, and points along the lines.
  const marks = [];
  for (const { x, y, mode } of data) {
    for (let k = 0; k < x.length; k += mode === "lines" ? 3 : 1) {
      const from = pixel(x[k], y[k]);
      if (mode !== "lines") {
        marks.push([...from, 7, 30]);
        continue;
      }
      const to = pixel(x[k + 1], y[k + 1]);
      const steps = Math.ceil(Math.hypot(to[0] - from[0], to[1] - from[1]) / 4);
      for (let step = 0; step < steps; step++) {
        marks.push([...from.map((end, axis) => end + ((to[axis] - end) * step) / steps), 2, 3]);
      }
    }
  }

  ruler.font = `${LABEL.size}px ${layout.font.family}`;
  const boxes = [];
  layout.annotations = [];
  for (const { x, y, text, plain, color } of labels.wanted) {
    const [px, py] = pixel(x, y);
    const half = [ruler.measureText(plain).width / 2 + 3, LABEL.height / 2];
    let best = null;
    for (const [ring, distance] of LABEL.distances.entries()) {
      for (let turn = 0; turn < LABEL.directions; turn++) {
        const angle = (2 * Math.PI * turn) / LABEL.directions;
        const way = [Math.sin(angle), -Math.cos(angle)];
        const shift = way.map((part, axis) => part * distance + Math.max(-1, Math.min(1, 1.5 * part)) * half[axis]);
        const [cx, cy] = [px + shift[0], py + shift[1]];
        const covers = (ox, oy, wide, high) => Math.abs(cx - ox) < half[0] + wide && Math.abs(cy - oy) < half[1] + high;
        const isInside = cx > half[0] && cx < width - half[0] && cy > half[1] && cy < height - half[1];
        if (!isInside || boxes.some((box) => covers(...box))) continue;
        const cost = marks.reduce((sum, [ox, oy, reach, weight]) => sum + weight * covers(ox, oy, reach, reach), 2.5 * ring);
        if (!best || cost < best.cost) best = { cost, ring, shift, box: [cx, cy, half[0] + 1, half[1] + 1] };
      }
    }
    if (!best) continue; // The pointer still shows its name.
    boxes.push(best.box);
    layout.annotations.push({
      x, y, text, ax: best.shift[0], ay: best.shift[1], xanchor: "center", yanchor: "middle",
      font: { size: LABEL.size, color }, bgcolor: "#FFFFFFDD", borderpad: 0, standoff: 5,
      arrowhead: 0, arrowwidth: 0.8, arrowcolor: color,
    });
  }
}
