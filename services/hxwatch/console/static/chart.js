// One trend: lines with their uncertainty bands, gaps left open, and a mark for each event.
import { el } from "./dom.js";
import { digits, heading, moment } from "./format.js";

const HEIGHT = 170;
const LINES = [["--ink"], ["--second", [6, 3]], ["--second"], ["--ink", [2, 3]], ["--quiet", [10, 3, 2, 3]]];
const TICKS = [
  [86400 * 28, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [86400, "{D} {MMM}", null, null, null, null, null, null, 1],
  [60, "{HH}:{mm}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
  [0.001, "{HH}:{mm}:{ss}", null, null, null, null, null, null, 1],
];
const colour = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(name);

// A share of 100 % is shown from 90 % down at least, so that noise does not look like a trend.
function extent({ name }, low, high) {
  if (low == null) return [0, 1];
  return ["cleanliness", "suspended_fraction"].includes(name) ? [Math.min(low - 1, 90), Math.max(high, 102)] : uPlot.rangeNum(low, high, 0.1, true);
}

function drawMarks(plot, events) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.lineWidth = devicePixelRatio;
  for (const event of events.filter(({ type }) => ["raised", "cleaned", "new_batch", "note", "lab_sample"].includes(type))) {
    const [x, size] = [plot.valToPos(Date.parse(event.time) / 1000, "x", true), 5 * devicePixelRatio];
    if (x < bbox.left || x > bbox.left + bbox.width) continue;
    ctx.strokeStyle = ctx.fillStyle = colour(event.type === "raised" ? "--warning" : "--second")();
    ctx.stroke(new Path2D(`M${x} ${bbox.top}v${bbox.height}`));
    ctx.fill(new Path2D(event.type === "raised" ? `M${x} ${bbox.top - size}l${size} ${1.8 * size}h${-2 * size}z` : `M${x - size * 0.7} ${bbox.top - size / 2}h${1.4 * size}v${1.4 * size}h${-1.4 * size}z`));
  }
  ctx.restore();
}

export function chart({ title, quantities }, onZoom) {
  const node = el("figure", { class: "chart" }, el("h3", {}, heading({ ...quantities[0], label: title ?? quantities[0].label })));
  const axis = { stroke: colour("--quiet"), font: "11px Inter, system-ui, sans-serif", grid: { stroke: colour("--grid"), width: 1 }, ticks: { show: false } };
  const edge = { label: "", class: "edge", stroke: "transparent", points: { show: false } };
  let shown = { range: [0, 1], events: [] };
  const plot = new uPlot({
    width: 300,
    height: HEIGHT,
    padding: [8, 14, 0, 0],
    scales: { x: { range: () => shown.range.map((time) => time / 1000) }, y: { range: (_, low, high) => extent(quantities[0], low, high) } },
    axes: [{ ...axis, values: TICKS, size: 38, space: 70 }, { ...axis, size: 50, space: 26, values: (_, ticks) => ticks.map((tick) => String(+tick.toPrecision(6))) }],
    cursor: { drag: { setScale: false }, y: false, points: { show: false }, sync: { key: "trends", filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } } },
    legend: { markers: { dash: (_, n) => (LINES[(n - 1) / 3]?.[1] ? "dashed" : "solid") } },
    series: [
      { label: " ", value: (_, time) => (time == null ? "" : moment(time * 1000)) },
      ...quantities.flatMap((quantity, n) => [{
        label: quantity.label, stroke: colour(LINES[n][0]), dash: LINES[n][1]?.map((x) => x * devicePixelRatio), width: 1.3,
        // A value between two gaps has no line, so it gets a dot.
        points: { show: false, size: 3, fill: colour(LINES[n][0]), filter: (u, at) => u.data[at].flatMap((x, i, all) => (x != null && all[i - 1] == null && all[i + 1] == null ? [i] : [])) },
        value: (u, value, at, i) => (value == null ? "" : Object.values(digits({ ...quantity, scale: 1 }, value, u.data[at + 1][i] && u.data[at + 1][i] - value)).join(" ")),
      }, edge, edge]),
    ],
    bands: quantities.map((_, n) => ({ series: [3 * n + 2, 3 * n + 3], fill: "#88929e38" })),
    hooks: {
      draw: [(u) => drawMarks(u, shown.events)],
      setSelect: [(u) => {
        const { left, width } = u.select;
        if (width > 6) onZoom([left, left + width].map((x) => Math.round(u.posToVal(x, "x") * 1000)));
        u.setSelect({ width: 0, height: 0 }, false);
      }],
    },
  }, [[]], node);
  const observer = new ResizeObserver(() => requestAnimationFrame(() => plot.setSize({ width: node.clientWidth, height: HEIGHT })));
  const repaint = () => plot.redraw(false, true);
  observer.observe(node);
  addEventListener("themechange", repaint);
  return {
    node,
    show({ time, values }, range, events) {
      shown = { range, events };
      const columns = quantities.flatMap(({ name, scale }) => [0, 1, -1].map((side) => values[name].map((value, n) => {
        const u95 = side ? values[`${name}_u95`]?.[n] : 0;
        return value == null || u95 == null ? null : (value + side * u95) * scale;
      })));
      node.classList.toggle("empty", columns.every((column) => column.every((value) => value == null)));
      plot.setData([time.map((instant) => instant / 1000), ...columns]);
    },
    close() {
      observer.disconnect();
      removeEventListener("themechange", repaint);
      plot.destroy();
    },
  };
}
