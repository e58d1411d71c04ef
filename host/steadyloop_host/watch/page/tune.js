// The guided path: a step test, the fit, new gains, and the files. The server works everything out.

import { $, $$, alike, attempt, element, number, onPress, roundDown, sentence, shown, typed, write } from "./common.js";
import { drawDesign, drawFit } from "./plots.js";

const PARAMETERS = { gain: ["Gain", ""], tau: ["Lag", " s"], tau2: ["Second lag", " s"], tau3: ["Third lag", " s"], lead: ["Lead", " s"], damping: ["Damping", ""], delay: ["Dead time", " s"] };
const FIGURES = [
  ["Overshoot", "How far y passes the new setpoint", (side) => side.figures.overshoot, " %"],
  ["… if the model is 20 % off", "The most overshoot with the plant's gain and times 20 % off, as they easily are", (side) => side.figures.off_overshoot, " %"],
  ["Settling time", "Until y stays near the new setpoint", (side) => side.figures.settling, " s"],
  ["Total error, IAE", "The area between r and y: less is better", (side) => side.figures.iae, "y"],
  ["Swing of u", "From the actuator's lowest to its highest", (side) => side.figures.swing, "u"],
  ["Peak sensitivity, Ms", "The most that the loop amplifies a disturbance: 1.2 to 2 is usual", (side) => side.margins?.ms, ""],
  ["Ms within the uncertainty", "The most on any plant that the test cannot rule out", (side) => side.margins?.uncertain && (side.margins.uncertain.ms ?? Infinity), ""],
  ["Gain margin", "The plant's gain may grow this many times before the loop oscillates", (side) => side.margins?.gain_margin, " ×"],
  ["Phase margin", "The extra lag at which the loop oscillates", (side) => side.margins?.phase_margin, "°"],
  ["Noise on u", "The rms noise on u at rest, as a share of its range", (side) => side.margins?.u_noise, " %"],
];

const VERDICTS = {
  better: ["The new gains should do better.", "good"],
  safer: ["The present gains leave less error. The new ones give up some speed for more robustness or less noise.", "warn"],
  same: ["The present gains are as good. Keep them.", "warn"],
  worse: ["The present gains are better. Keep them, or try another law or a faster setting.", "warn"],
};

let latest;
let rough; // the table of the rough gains, once they have been asked for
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
  const hurried = running && frame.plant ? ` The simulation is sped up: × ${number(frame.plant.achieved, 2)}.` : "";
  const aside = test?.set_aside ? " The log and the model are still those of the last whole test." : "";
  write("#test-status", test ? sentence(test.doing) + hurried + aside : "", running ? "status busy" : "status");
  $("#practice").hidden = !(frame.plant && facts.controller);
  write("#rough-status", rough && alike(rough, facts.controller) ? "Rough gains are in force. Undo brings the others back." : "");

  const inForce = Boolean(design && !trouble && alike(design.controller, facts.controller));
  const next = state.mode === "automatic" ? "" : " They act once the loop is in Automatic.";
  if (design && !designing) {
    write("#design-status", inForce ? `The new gains are in force.${next}` : `The least error with Ms ≤ ${design.limits.ms} and noise on u ≤ ${design.limits.u_noise} %.`);
    // The column "present" holds the gains that were in force at the search.
    if (!inForce && !trouble && !alike(design.against, facts.controller) && !$("#tune").hidden) redesign();
  }
  $("#apply-design").disabled = !facts.controller || designing || inForce || Boolean(trouble);
  $("#try-step").hidden = !(design && !designing && state.mode === "automatic");
  if (design) write("#try-step", `Step to ${number(nextStep(), 3)} ${facts.y_unit}`.trim());
  $("[data-file='step.csv']").disabled = !frame.has_log;
  $("[data-file='scenario.toml']").disabled = !(model || frame.plant) || frame.busy;
  $("[data-file='main.py']").disabled = frame.busy;
  write("#save-hint", `The files hold the gains now in force${design && !inForce ? ", which are not the new ones" : ""}. ` + (
    frame.plant ? "main.py runs them on real pins."
    : facts.store ? `The board keeps its own in ${facts.store}.`
    : "The board loses them at a reset: install main.py, which drives the pins that export was given, or else the "
      + "default ones. If you wrote your own, copy just the law."));

  if (!$("#new-law").length) {
    $("#new-law").append(...frame.laws.map((law) => new Option(frame.labels[law], law, false, law === facts.law)));
  }
  if (test?.outcome && (test.stepped || test.set_aside) && test.number !== fittedTest && !$("#tune").hidden) {
    fittedTest = test.number;
    if (!(model && test.set_aside)) fit();
  }
}

/** The predicted step's end; or its start, if the setpoint is not there. */
function nextStep() {
  const [from, to] = design.step;
  return Math.abs(latest.state.r - from) < Math.abs(to - from) / 10 ? to : Number(number(from, 6));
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
  [model, design] = [false, undefined];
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
  const per = ` ${y_unit || "y"} per ${u_unit || "u"}${found.integrating ? ", each second" : ""}`;
  write("#fit-shape", `The model is ${found.best.shape}. R² is 1 for a perfect fit.`);
  const figures = Object.entries(found.parameters).map(([name, value]) => [name === "gain" && found.integrating ? "Slope" : PARAMETERS[name][0], number(value, 3) + (name === "gain" ? per : PARAMETERS[name][1])]);
  $("#fit-figures").replaceChildren(...[...figures, ["R²", number(found.best.r_squared, 4)]].map(
    ([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value))));
  const kept = found.kept && `The last test was not used, since ${found.kept}. This model is from the one before`;
  // The warning about the first-order summary is not about the model on show.
  const warnings = found.warnings.filter((text) => !text.includes("tune on the scenario"));
  list("#fit-warnings", [kept, ...warnings, found.advice].filter(Boolean));
  await redesign();
  reveal("#design");
}

/** On a wide screen the side panel scrolls alone. On a narrow one the page is left where the reader has it. */
function reveal(id) {
  $("#side").scrollBy({ top: $(id).getBoundingClientRect().top - $("#side").getBoundingClientRect().top, behavior: "smooth" });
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
    const against = latest.facts.controller;
    design = await attempt("#design-error", "design", asked);
    if (design) design.against = against;
  } while (fitted !== models || JSON.stringify(asked) !== JSON.stringify(choice()));
  designing = false;
  stage("#design", design ? "done" : "failed");
  write("#design-status", "");
  if (design) showDesign(design);
}

function showDesign({ present, new: tuned, controller, failures, warnings, cautions, verdict, tested, spread, assumed_noise: noise }) {
  drawDesign(present?.curves, tuned.curves, latest.facts);
  const cell = (side, read, unit) => {
    if (side?.margins?.stable === false) return element("td", { className: "bad" }, "unstable");
    const value = side && read(side);
    if (value === Infinity) return element("td", { className: "bad" }, "unstable");
    if (unit === "u") unit = ` ${latest.facts.u_unit}`;
    if (unit === "y") unit = latest.facts.y_unit && ` ${latest.facts.y_unit}·s`;
    return element("td", {}, Number.isFinite(value) ? number(Math.abs(value) < 0.005 && unit === " %" ? 0 : value, 3) + unit : "–");
  };
  $("#comparison").replaceChildren(
    element("tr", {}, ...["Predicted", "present", "new"].map((text) => element("th", {}, text))),
    ...FIGURES.filter(([name]) => !name.includes("uncertainty") || tuned.margins?.uncertain).map(([name, title, read, unit]) => element("tr", { title }, element("th", {}, name), cell(present, read, unit), cell(tuned, read, unit))),
  );
  write("#verdict", ...(VERDICTS[verdict] ?? ["", ""]));
  $("#comparison").className = { better: "new", worse: "present" }[verdict] ?? "";
  $("#apply-design").classList.toggle("primary", verdict === "better");
  const range = `${tested.map((y) => number(y, 3)).join(" to ")} ${latest.facts.y_unit}`.trim();
  write("#trust", `This holds for y from ${range}, the range that was tested, where the model is good to about ${Math.max(Math.round(100 * spread), 1)} %. `
    + "Elsewhere, or after a larger step, the plant may respond differently.");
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
$("#order").onchange = fit;
$("#new-law").onchange = $("#ms").onchange = redesign;
onPress("#apply-design", (seen) => attempt("#design-error", "apply", { controller: design.controller, seen }));
onPress("#try-step", (seen) => attempt("#design-error", "setpoint", { value: nextStep(), seen }));
onPress("#rough", async (seen) => {
  $("#rough").disabled = true;
  rough = (await attempt("#rough-error", "rough"))?.controller;
  if (rough) await attempt("#rough-error", "apply", { controller: rough, seen });
  $("#rough").disabled = false;
});
for (const button of $$("[data-file]")) {
  button.onclick = async () => {
    const file = await attempt("#save-error", "file", { name: button.dataset.file });
    list("#save-warnings", file?.warnings ?? []);
    if (!file) return;
    const href = URL.createObjectURL(new Blob([file.text], { type: "application/octet-stream" }));
    element("a", { href, download: button.dataset.file }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  };
}
