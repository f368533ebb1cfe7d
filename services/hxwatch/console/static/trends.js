// The part of the rig page that looks back: trends, steady points, the log and exports, all over one range.
import { get, url } from "./api.js";
import { chart } from "./chart.js";
import { button, el, rebuild, setText, table } from "./dom.js";
import { digits, heading, moment } from "./format.js";

const [MINUTE, HOUR, DAY] = [60e3, 3600e3, 86400e3];
const SPANS = { "10 min": 10 * MINUTE, "1 h": HOUR, "6 h": 6 * HOUR, "24 h": DAY, "3 days": 3 * DAY, "14 days": 14 * DAY, "60 days": 60 * DAY };
const OPENING = 3 * DAY;
const LISTED_POINTS = 100;

function plan(rig) {
  const group = (names, title) => ({ title, quantities: names.filter((name) => name in rig.quantities).map((name) => rig.quantities[name]) });
  const probes = rig.channels.filter((name) => rig.quantities[name].unit === "degC").slice(0, 5);
  const alike = rig.drives.filter((name) => rig.quantities[name].shown === rig.quantities[rig.drives[0]].shown);
  const flows = alike.length > 1 && rig.kind !== "reflux-tube" ? alike : [];
  const singles = [...rig.results.slice(0, 4), ...rig.channels.filter((name) => !probes.includes(name) && !flows.includes(name))];
  const measured = rig.quantities[rig.conductance]?.label;
  const health = [
    group(measured ? [rig.conductance, "k_clean", "ua_clean"] : [], `${measured} against clean ${measured}`),
    ...["cleanliness", "suspended_fraction"].map((name) => group([name])),
  ];
  const samples = [...singles.slice(0, 4).map((name) => group([name])), group(probes, "Temperatures"), group(flows, "Flows"), ...singles.slice(4).map((name) => group([name]))];
  return [health, samples].map((charts) => charts.filter(({ quantities }) => quantities.length)).filter((charts) => charts.length);
}

function pointsTable(rig, points) {
  if (!points.length) return el("p", { class: "quiet" }, "The rig was not steady in this range.");
  const names = [...new Set([...rig.drives, ...rig.results.slice(0, 4)])];
  const cell = (point, name) => Object.values(digits(rig.quantities[name], point[name], point[`${name}_u95`])).join(" ");
  const rows = points.toReversed().map((point) => [moment(point.start), ...names.map((name) => cell(point, name)), point.quality]);
  return table("Steady points", ["Start", ...names.map((name) => heading(rig.quantities[name])), "Quality"], rows, (n) => (n && n <= names.length ? "number" : null));
}

function logTable(events) {
  if (!events.length) return el("p", { class: "quiet" }, "No alarm or event in this range.");
  const rows = events.toReversed().map((event) => [moment(event.time), `${event.type === "raised" ? "▲ " : ""}${event.summary}`]);
  return table("Log", ["Time", "What"], rows, (n) => (n ? "text" : null));
}

export function trends(rig) {
  let [span, zoom, newest, asked, loading, dueAt] = [+sessionStorage.span || OPENING, null, null, 0, false, 0];
  const choose = (next, range) => {
    [span, zoom] = [sessionStorage.span = next, range];
    load();
  };
  const groups = plan(rig).map((plans) => ({
    charts: plans.map((each) => chart(each, (range) => choose(span, [range[0], Math.max(range[1], range[0] + 10e3)]))),
    fields: plans.flatMap(({ quantities }) => quantities).flatMap(({ name }) => (rig.channels.includes(name) ? [name] : [name, `${name}_u95`])),
  }));
  const grid = el("div", { class: "charts" }, groups.flatMap(({ charts }) => charts.map((each) => each.node)));
  const spans = Object.entries(SPANS).map(([label, length]) => [length, button(label, () => choose(length, null))]);
  const [note, points, log] = [el("p", { class: "quiet" }), el("div", { id: "points" }), el("div", { id: "log" })];
  const downloads = Object.entries({ "export/readings.csv": "Readings", "export/results.csv": "Results", "export/points.csv": "Steady points", "report.html": "Report" })
    .map(([file, label]) => [file, el("a", { class: "button", download: "" }, label)]);

  async function load() {
    // A replayed log, or a rig that stopped long ago, is shown up to its last sample.
    const [turn, end] = [++asked, 1 + (newest && newest < Date.now() - span ? newest : Math.max(Date.now(), newest))];
    const range = zoom ?? [end - span, end];
    const query = { start: range[0], end: range[1] };
    loading = true;
    grid.setAttribute("aria-busy", true);
    for (const [length, node] of spans) node.setAttribute("aria-pressed", !zoom && length === span);
    for (const [file, node] of downloads) node.href = url(`rigs/${rig.id}/${file}`, query);
    try {
      const [events, steady, ...series] = await Promise.all([
        get(`rigs/${rig.id}/events`, query), get(`rigs/${rig.id}/points`, { ...query, limit: LISTED_POINTS }),
        ...groups.map(({ fields }) => get(`rigs/${rig.id}/trend`, { ...query, fields })),
      ]);
      if (turn !== asked) return;
      // Until a range is chosen, it is the shortest that holds a young rig's whole history.
      const first = Math.min(...series.map(({ time }) => time[0] ?? end));
      const fitting = Object.values(SPANS).find((length) => length >= OPENING || end - first < 0.95 * length);
      if (!sessionStorage.span && first < end && fitting !== span && (fitting > span || turn === 1)) {
        span = fitting;
        return load();
      }
      groups.forEach(({ charts }, n) => charts.forEach((each) => each.show(series[n], range, events)));
      rebuild(points, steady, () => [pointsTable(rig, steady)]);
      rebuild(log, events, () => [logTable(events)]);
      note.className = "quiet";
      setText(note, `${moment(range[0])} to ${moment(range[1])}, local time. Bands are 95 % uncertainties; ▲ marks an alarm and ■ an event. Drag across a plot to zoom.`);
    } catch (error) {
      note.className = "problem";
      setText(note, `▲ The trends are not up to date. ${error.message}`);
    }
    if (turn !== asked) return;
    [loading, dueAt] = [false, Date.now() + Math.min(Math.max(span / 300, 2000), 20e3)];
    grid.setAttribute("aria-busy", false);
  }

  const section = (title, extra, ...content) => el("section", { class: "card" }, el("div", { class: "row spread" }, el("h2", {}, title), extra), content);
  return {
    nodes: [
      section("Trends", el("div", { class: "row", role: "group", "aria-label": "Range" }, spans.map(([, node]) => node)),
        note, grid),
      section("Log", null, log),
      rig.results.length ? section("Steady points", el("span", { class: "quiet" }, `The last ${LISTED_POINTS} of the range`), points) : null,
      section("Download this range", el("div", { class: "row" }, downloads.map(([, node]) => node))),
    ],
    // The history lags the live state by a moment.
    refreshSoon: () => (dueAt = Math.min(dueAt, Date.now() + 700)),
    update(view) {
      const time = Date.parse(view.state.time) || null;
      if (time - newest > 10 * MINUTE && dueAt) dueAt = Math.min(dueAt, Date.now() + 2000);
      newest = time;
      if (!loading && Date.now() >= dueAt) load();
    },
    close: () => groups.forEach(({ charts }) => charts.forEach((each) => each.close())),
  };
}
