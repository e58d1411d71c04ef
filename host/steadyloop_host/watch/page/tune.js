// The guided path: a step test, the fit, new gains, and the files. The server works everything out.

import { $, $$, attempt, element, number, onPress, roundDown, sentence, shown, typed, write } from "./common.js";
import { drawDesign, drawFit } from "./plots.js";

const PARAMETERS = { gain: ["Gain", ""], tau: ["Lag", " s"], tau2: ["Second lag", " s"], damping: ["Damping", ""], delay: ["Dead time", " s"] };
const FIGURES = [
  ["Overshoot", "How far y passes the new setpoint", (side) => side.figures.overshoot, " %"],
  ["Settling time", "Until y stays near the new setpoint", (side) => side.figures.settling, " s"],
  ["Total error, IAE", "The area between r and y: less is better", (side) => side.figures.iae, ""],
  ["Swing of u", "From the actuator's lowest to its highest", (side) => side.figures.swing, "u"],
  ["Peak sensitivity, Ms", "The most that the loop amplifies a disturbance: 1.2 to 2 is usual", (side) => side.margins?.ms, ""],
  ["Gain margin", "The plant's gain may grow this many times before the loop oscillates", (side) => side.margins?.gain_margin, " ×"],
  ["Phase margin", "The lag that the loop can take before it oscillates", (side) => side.margins?.phase_margin, "°"],
  ["Noise on u", "How much u jitters at rest, rms, of its range", (side) => side.margins?.u_noise, " %"],
];

let latest;
let fittedTest = 0;
let edited = false;
let model = false;
let design;
let designing = false;
let models = 0;

export function show(frame) {
  const { facts, state, test, trouble } = (latest = frame);
  const running = Boolean(test && !test.outcome);
  if (!edited && !running && state.mode !== "testing" && state.u !== null) suggestStep(facts, state);
  $("#test-start").disabled = running || Boolean(trouble) || state.mode === "stopped";
  $("#test-end").hidden = !running;
  write("#test-status", test ? sentence(test.doing) + (running && frame.plant ? ` The clock is hurried: × ${number(frame.plant.achieved, 2)}.` : "") : "", running ? "status busy" : "status");
  $("#apply-design").disabled = !facts.controller || designing || Boolean(trouble);
  $("[data-file='step.csv']").disabled = !test?.outcome;
  $("[data-file='scenario.toml']").disabled = $("[data-file='main.py']").disabled = !model || frame.busy;
  write("#save-hint", frame.plant
    ? "The files hold the gains now in force, so apply new ones first. main.py runs them on real pins."
    : facts.store ? `The files hold the gains now in force, so apply new ones first. The board keeps its own in ${facts.store}.`
    : "The files hold the gains now in force, so apply new ones first. The board forgets them at a reset: install "
      + "main.py, which drives the pins that export was given, or else the default ones. If you wrote your own, copy just the law.");

  if (!$("#new-law").length) {
    $("#new-law").append(...frame.laws.map((law) => new Option(frame.labels[law], law, false, law === facts.law)));
  }
  if (test?.outcome && test.stepped && test.number !== fittedTest && !$("#tune").hidden) {
    fittedTest = test.number;
    fit();
  }
}

/** From about where u is, a twentieth of its range towards the middle. */
function suggestStep(facts, { u }) {
  const [low, high] = facts.limits ?? facts.u_range;
  const grain = roundDown((high - low) / 100);
  const rounded = (value) => number(Math.min(Math.max(Math.round(value / grain) * grain, low), high), 12);
  if ($$("#test input").includes(document.activeElement)) return;
  $("#test-from").value = rounded(u);
  $("#test-to").value = rounded(u + ((u > (low + high) / 2 ? -1 : 1) * (high - low)) / 20);
}

function stage(id, state) {
  $(id).className = `card ${state}`;
  for (const control of $$(`${id} select, ${id} input`)) control.disabled = state === "waiting";
  if (state !== "busy") $(`${id} .result`).hidden = state !== "done";
}

function list(id, lines) {
  $(id).replaceChildren(...lines.map((text) => element("li", {}, sentence(text))));
}

async function fit() {
  model = false;
  stage("#model", "busy");
  stage("#design", "waiting");
  write("#fit-status", "Fitting…");
  const found = await attempt("#fit-error", "fit", { order: Number($("#order").value) || null });
  write("#fit-status", "");
  stage("#model", found ? "done" : "failed");
  if (!found) return;
  [model, models] = [true, models + 1];
  drawFit(found.curves, latest.facts);
  const { y_unit, u_unit } = latest.facts;
  const per = y_unit && u_unit && !found.integrating ? ` ${y_unit} per ${u_unit}` : "";
  const figures = Object.entries(found.parameters).map(([name, value]) => [name === "gain" && found.integrating ? "Slope for each unit of u" : PARAMETERS[name][0], number(value, 3) + (name === "gain" ? per : PARAMETERS[name][1])]);
  $("#fit-figures").replaceChildren(...[...figures, ["R²", number(found.r_squared, 4)]].map(
    ([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value))));
  list("#fit-warnings", found.warnings);
  await redesign();
  reveal("#design");
}

/** On a wide screen the side panel scrolls alone. On a narrow one the page is left where the reader has it. */
function reveal(id) {
  $("#tune").scrollBy({ top: $(id).getBoundingClientRect().top - $("#tune").getBoundingClientRect().top, behavior: "smooth" });
}

/** One search at a time. If the choice has changed when it ends, another follows. */
async function redesign() {
  const choice = () => ({ law: $("#new-law").value, ms: $("#ms").valueAsNumber });
  if (designing) return;
  designing = true;
  stage("#design", "busy");
  let asked, fitted;
  do {
    [asked, fitted] = [choice(), models];
    write("#design-status", "Searching…");
    design = await attempt("#design-error", "design", asked);
  } while (fitted !== models || JSON.stringify(asked) !== JSON.stringify(choice()));
  designing = false;
  stage("#design", design ? "done" : "failed");
  write("#design-status", design ? `The least error with Ms ≤ ${design.limits.ms} and noise on u ≤ ${design.limits.u_noise} %.` : "");
  if (design) showDesign(design);
}

function showDesign({ present, new: tuned, controller, failures, warnings, cautions, assumed_noise: noise }) {
  drawDesign(present?.curves, tuned.curves, latest.facts);
  const cell = (side, read, unit) => {
    if (side?.margins?.stable === false) return element("td", { className: "bad" }, "unstable");
    const value = side && read(side);
    if (unit === "u") unit = ` ${latest.facts.u_unit}`;
    return element("td", {}, Number.isFinite(value) ? number(Math.abs(value) < 0.005 && unit === " %" ? 0 : value, 3) + unit : "–");
  };
  $("#comparison").replaceChildren(
    element("tr", {}, ...["Predicted", "present", "new"].map((text) => element("th", {}, text))),
    ...FIGURES.map(([name, title, read, unit]) => element("tr", { title }, element("th", {}, name), cell(present, read, unit), cell(tuned, read, unit))),
  );
  const written = (value) => (Array.isArray(value) ? `[${value.map(written).join(", ")}]` : typeof value === "number" ? number(value) : String(value));
  write("#new-gains", Object.entries(controller).filter(([name, value]) => name !== "law" && value !== null).map(([name, value]) => `${name}=${written(value)}`).join(", "));
  list("#design-warnings", [...failures, ...warnings, ...cautions.map((text) => `With the present gains, ${text}`)]);
  write("#assumed", noise ? `The simulated sensor is perfect, so the noise on u is for a real one's: ${number(noise, 2)} ${latest.facts.y_unit}, rms.` : "");
}

$("#test").oninput = () => (edited = true);
$("#test").onsubmit = (event) => event.preventDefault(); // Enter in a field clicks the button too.
onPress("#test-start", (seen) => {
  const hold = $("#test-hold");
  attempt("#test-error", "test", { start: typed($("#test-from")), end: typed($("#test-to")), hold: hold.value === "" && !hold.validity.badInput ? null : typed(hold), seen });
});
$("#test-end").onclick = () => attempt("#test-error", "end_test");
$("#design [data-undo]").addEventListener("click", () => write("#design-status", ""));
$("#order").onchange = fit;
$("#new-law").onchange = $("#ms").onchange = redesign;
$("#apply-design").onclick = async () => {
  if ((await attempt("#design-error", "apply", { controller: design.controller, seen: shown.stops })) === undefined) return;
  const next = latest.state.mode === "automatic" ? "Move the setpoint under Operate to see them work." : "They act once the loop is in Automatic.";
  write("#design-status", `The new gains are in force. ${next}`);
};
for (const button of $$("[data-file]")) {
  button.onclick = async () => {
    const file = await attempt("#save-error", "file", { name: button.dataset.file });
    if (!file) return;
    const href = URL.createObjectURL(new Blob([file.text], { type: "application/octet-stream" }));
    element("a", { href, download: button.dataset.file }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  };
}
