// The look that all plots share, and the small plots of the guided path.

export const OPTIONS = { displayModeBar: false, doubleClick: false, showTips: false, responsive: true };

export const color = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export function line(x, y, name, yaxis = "y", style = {}) {
  return { x, y, yaxis, mode: "lines", hoverinfo: "skip", line: { color: color(name), width: 2, ...style } };
}

export function axis(more) {
  return { gridcolor: color("grid"), zeroline: false, fixedrange: true, exponentformat: "none", ...more };
}

export function layout(more) {
  return {
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: color("card"),
    font: { color: color("dim"), size: 11.5, family: "system-ui, sans-serif" },
    showlegend: false,
    margin: { l: 46, r: 6, t: 4, b: 22 },
    ...more,
  };
}

const STILL = { ...OPTIONS, staticPlot: true };
// The plotting library reads tags in a title, so a user's unit is escaped.
const unit = (text) => (text ? `, ${text.replaceAll("&", "&amp;").replaceAll("<", "&lt;")}` : "");
const name = (symbol, facts) => ({ text: symbol + unit(facts[`${symbol}_unit`]), standoff: 2, font: { size: 12 } });

const drawn = {}; // how to draw each again, in other colours
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => Object.values(drawn).forEach((draw) => draw()));

export function drawFit({ t, y, model }, facts) {
  drawn.fit = () => drawFit({ t, y, model }, facts);
  const lines = [line(t, y, "old", "y", { width: 3 }), line(t, model, "y", "y", { width: 1.5 })];
  Plotly.react("fit-plot", lines, layout({ xaxis: axis({ ticksuffix: " s", nticks: 5 }), yaxis: axis({ nticks: 5, title: name("y", facts) }) }), STILL);
}

/** The setpoint step on the left and the load on the right, with u under y. */
export function drawDesign(present, tuned, facts) {
  drawn.design = () => drawDesign(present, tuned, facts);
  const lines = [];
  const axes = {};
  tuned.slice(0, 2).forEach((curves, at) => {
    const [x, y, u] = at ? ["2", "3", "4"] : ["", "", "2"];
    const add = (...given) => lines.push({ ...line(...given), xaxis: `x${x}` });
    add(curves.t, curves.r, "r", `y${y}`, { width: 1, dash: "4px,3px" });
    for (const [each, tone] of [[present?.[at], "old"], [curves, "y"]]) {
      if (!each) continue;
      add(each.t, each.y, tone, `y${y}`, { width: 1.8 });
      add(each.t, each.u, tone, `y${u}`, { width: 1, shape: "hv" });
    }
    // Present gains that run away must not flatten the new response.
    const [low, high] = [Math.min(...curves.y), Math.max(...curves.y)];
    const all = [...curves.y, ...curves.r, ...(present?.[at].y ?? [])];
    const [least, most] = [Math.max(Math.min(...all), 4 * low - 3 * high), Math.min(Math.max(...all), 4 * high - 3 * low)];
    const room = (most - least) / 15;
    axes[`xaxis${x}`] = axis({ domain: at ? [0.57, 1] : [0, 0.44], anchor: `y${u}`, ticksuffix: " s", nticks: 3, tickangle: 0 });
    axes[`yaxis${y}`] = axis({ domain: [0.36, 1], anchor: `x${x}`, range: [least - room, most + room], nticks: 5, title: name(at ? "" : "y", facts) });
    axes[`yaxis${u}`] = axis({ domain: [0, 0.28], anchor: `x${x}`, nticks: 3, title: name(at ? "" : "u", facts) });
  });
  Plotly.react("design-plot", lines, layout(axes), STILL);
}
