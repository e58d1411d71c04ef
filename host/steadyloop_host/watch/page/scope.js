// The live plots. The page keeps no samples: each frame holds just what is shown, a row to a few pixels.

import { $, element, write } from "./common.js";
import { OPTIONS, axis, color, layout, line } from "./plots.js";

const MARGIN = { l: 52, r: 10, t: 20, b: 24 };
const TERM_NAMES = { p: "P", i: "I", d: "D", feed: "feed-forward" };

const plot = $("#plot");
const view = { span: undefined, end: null }; // A null span is all the time so far, and a null end is now.
const ranges = {};
let now = 0;
let dt = 1;
let stretched = 0; // The span that keeps a step test in sight.
let pressed = false;
let drawn = "";

/** What to ask the server for. */
export function wanted() {
  return { span: view.span && Math.max(view.span, stretched), end: view.end, columns: Math.min(Math.max(plot.clientWidth >> 1, 50), 800) };
}

export async function show({ facts, state, plant, test, lines, marks }, asked) {
  [now, dt] = [state.t, facts.dt];
  stretched = test && !test.outcome && view.end === null ? 1.15 * (now - test.began) : 0;
  if (view.span === undefined) view.span = plant ? plant.duration : Math.max(1200 * dt, 5);
  write("#pause", view.end === null ? "Pause" : "Go live");
  $("#pause").setAttribute("aria-pressed", view.end !== null);
  $("#zoom-all").setAttribute("aria-pressed", view.span === null);

  // A redraw would cut short a drag, or take away the values under the pointer.
  const end = asked.end ?? now;
  const key = JSON.stringify([asked, end, lines.t.length, color("y")]);
  if (pressed || key === drawn || asked.end !== view.end) return;
  drawn = key;

  const span = asked.span ?? view.span ?? Math.max(end, dt);
  const start = Math.max(end - span, 0);
  // The rest of a profile takes up to half of the plot.
  const ahead = asked.end === null ? state.ahead.map(([t, r]) => [now + t, r]) : [];
  const stop = Math.max(start + span, Math.min(ahead.at(-1)?.[0] ?? 0, end + span));
  const inSight = ahead.slice(0, ahead.findLastIndex(([t]) => t < stop) + 2);
  const terms = facts.terms.map((name, at) => ({ name, at, values: lines.terms[at] })).filter((term) => term.values.some(Boolean));
  const panes = terms.length ? [[0.5, 1], [0.26, 0.44], [0, 0.2]] : [[0.36, 1], [0, 0.29]];
  const first = !plot.data;

  await Plotly.react(plot, [...traces(lines, terms), ...planned(inSight)], layout({
    margin: MARGIN,
    dragmode: matchMedia("(pointer: coarse)").matches && view.end === null ? false : "zoom",
    hovermode: view.end === null ? false : "x unified",
    hoversubplots: "axis",
    hoverlabel: { bgcolor: color("card"), bordercolor: color("line"), font: { color: color("ink") } },
    xaxis: axis({ range: [start, stop], fixedrange: false, spikecolor: color("dim"), spikethickness: 1, anchor: `y${panes.length}`, ticksuffix: " s", tickangle: 0 }),
    yaxis: axis({ domain: panes[0], range: fitted("y", [lines.r, lines.y_low, lines.y_high, inSight.map(([, r]) => r)], facts.y_range) }),
    yaxis2: axis({ domain: panes[1], nticks: 5, range: fitted("u", [lines.u_low, lines.u_high], facts.u_range) }),
    ...(terms.length && { yaxis3: axis({ domain: panes[2], nticks: 5, range: fitted("terms", terms.map((term) => term.values), facts.u_range) }) }),
    shapes: [...marks.map(([t]) => markAt(t)), ...(facts.guard?.y_limits ?? []).map(limitAt)],
    annotations: labels(marks, stop - start),
  }), OPTIONS);
  captions(panes, terms, facts);
  if (first) plot.on("plotly_relayout", zoomed);
}

function traces(lines, terms) {
  const { t } = lines;
  const told = (trace, name) => ({ ...trace, name, hoverinfo: "x+y+name", yhoverformat: ".5~g" });
  return [
    ...band(t, lines.y_low, lines.y_high, "y", "y"),
    ...band(t, lines.u_low, lines.u_high, "u", "y2"),
    told(line(t, lines.r, "r", "y", { width: 1.5, dash: "6px,4px" }), "r"),
    told(line(t, lines.y, "y"), "y"),
    told(line(t, lines.u, "u", "y2", { width: 1.5, shape: "hv" }), "u"),
    ...terms.map(({ name, at, values }) => told(line(t, values, `term-${at}`, "y3", { width: 1.4 }), name.replace(/\W/g, ""))),
  ];
}

function planned(corners) {
  const trace = line(corners.map(([t]) => t), corners.map(([, r]) => r), "r", "y", { width: 1.5, dash: "2px,3px" });
  return corners.length ? [{ ...trace, name: "profile" }] : [];
}

/** The extremes of rows that stand for several samples, as a pale stroke from each least to each most. */
function band(t, low, high, tone, yaxis) {
  if (low.every((value, at) => value === high[at])) return [];
  const both = low.flatMap((value, at) => (at % 2 ? [value, high[at]] : [high[at], value]));
  return [{ ...line(t.flatMap((x) => [x, x]), both, tone, yaxis, { width: 2.5, simplify: false }), opacity: 0.25 }];
}

/** An axis that stays put until its lines leave it or shrink to half of it. */
function fitted(name, columns, [bottom, top]) {
  const values = columns.flat().filter((value) => value !== null);
  if (!values.length) return ranges[name] ?? [bottom, top];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const size = Math.max(high - low, (top - bottom) / 25);
  const old = ranges[name];
  if (!old || low < old[0] + size / 50 || high > old[1] - size / 50 || old[1] - old[0] > 2 * size) {
    ranges[name] = [(low + high) / 2 - 0.6 * size, (low + high) / 2 + 0.6 * size];
  }
  return [...ranges[name]];
}

const dotted = (tone) => ({ type: "line", line: { color: color(tone), width: 1, dash: "2px,3px" } });
const markAt = (t) => ({ ...dotted("old"), x0: t, x1: t, yref: "paper", y0: 0, y1: 1 });
const limitAt = (y) => ({ ...dotted("bad"), xref: "paper", x0: 0, x1: 1, y0: y, y1: y });

/** The latest first; one that would run into a later one is left out. */
function labels(marks, span) {
  const kept = [];
  for (const [t, text] of marks.toReversed()) {
    const wide = ((text.length * 6.5 + 8) * span) / plot.clientWidth;
    if (!kept.length || t < kept.at(-1).left) {
      kept.push({ left: t - wide, label: { x: t, text, yref: "paper", y: 1, xanchor: "right", yanchor: "top", showarrow: false } });
    }
  }
  return kept.map(({ label }) => label);
}

function captions(panes, terms, facts) {
  const height = plot.clientHeight - MARGIN.t - MARGIN.b;
  ["#caption-y", "#caption-u", "#caption-terms"].forEach((id, at) => {
    $(id).hidden = !panes[at];
    if (panes[at]) $(id).style.top = `${MARGIN.t + (1 - panes[at][1]) * height - 19}px`;
  });
  const keys = terms.map(({ name, at }) => element("b", { className: `term-${at}` }, TERM_NAMES[name] ?? name));
  $("#caption-terms").replaceChildren(...keys, element("span", {}, `parts of u${facts.u_unit && `, ${facts.u_unit}`}`));
}

function zoomed(change) {
  const [start, end] = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
  if (end > start) Object.assign(view, { span: end - start, end });
}

function zoom(factor) {
  const span = view.span ?? (view.end ?? now);
  view.span = Math.min(Math.max(span * factor, 10 * dt), 1e8);
  if (view.end !== null) view.end = Math.min(view.end + (view.span - span) / 2, now);
}

$("#pause").onclick = () => (view.end = view.end === null ? now : null);
$("#zoom-in").onclick = () => zoom(0.5);
$("#zoom-out").onclick = () => zoom(2);
$("#zoom-all").onclick = () => Object.assign(view, { span: null, end: null });
plot.addEventListener("pointerdown", () => (pressed = true));
for (const name of ["pointerup", "pointercancel", "blur"]) addEventListener(name, () => setTimeout(() => (pressed = false), 50));
new ResizeObserver(() => {
  drawn = "";
  if (plot.data) Plotly.Plots.resize(plot);
}).observe(plot);
