// Pieces that the overview and the rig page share. Each has a `node` and an `update(view)`.
import { el, setText } from "./dom.js";
import { digits, fitted, span } from "./format.js";

export const SIGNS = { ok: "✓", idle: "○", info: "ⓘ", warning: "▲", critical: "◆" };

export function badge() {
  const node = el("span");
  return {
    node,
    update({ verdict }) {
      node.className = `badge ${verdict.level}`;
      setText(node, `${SIGNS[verdict.level]} ${verdict.title}`);
    },
  };
}

export function age() {
  const node = el("span", { class: "quiet age" });
  const words = (view) => (view.stale ? `▲ Stale: last reading ${span(view.age)} ago` : `Last reading ${span(view.age)} ago`);
  return { node, update: (view) => setText(node, view.age == null ? "No reading yet" : words(view)) };
}

export function figures(rig, names) {
  const tiles = [...new Set(names)].filter((name) => name in rig.quantities).map((name) => [name, el("b"), el("span")]);
  const node = el("dl", { class: "figures" }, tiles.map(([name, value, rest]) =>
    el("div", { "data-quantity": name, title: rig.quantities[name].meaning },
      el("dt", {}, rig.quantities[name].label), el("dd", {}, value, rest))));
  return {
    node,
    update({ state }) {
      for (const [name, value, rest] of tiles) {
        const quantity = fitted(rig.quantities[name], state[name]);
        const shown = digits(quantity, state[name], state[`${name}_u95`]);
        setText(value, shown.value);
        setText(rest, `${shown.u95} ${quantity.shown}`.trim() || "\u00a0");
      }
    },
  };
}
