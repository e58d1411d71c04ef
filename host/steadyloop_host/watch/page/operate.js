// The operator's side: the setpoint, the mode, the gains, and what can be done to a simulated plant.

import { $, $$, alike, attempt, element, fixed, number, onPress, roundDown, shown, typed, write } from "./common.js";

// In these, {y} and {u} stand for the units.
const MEANINGS = {
  kp: "proportional, {u} per {y}", ki: "integral, {u} per {y}·s", kd: "derivative, {u}·s per {y}",
  tf: "D filter, s", weight: "setpoint weight", n: "derivative filter ratio", scale: "a large error, {y}",
  theta_r: "robustness, 0 to 1", theta_t: "tracking, 0 to 1", theta_d: "disturbance, 0 to 1", theta_a: "aggression, 0 to 1",
  a1: "P, {u} per {y}", a2: "more P at large errors", b: "I at small errors, {u} per {y}·s", c1: "D, {u}·s per {y}",
  c2: "more D at large errors", width: "errors that I counts, {y}", eta: "learning rate", m: "slope of the tanh",
  tracking: "kp, ki, kd for the setpoint", rejection: "kp, ki, kd for a load",
  at: "level, {y}", gain: "model's gain, {y} per {u}", tau: "lag, s", taus: "lags, s", delay: "dead time, s",
  slew: "rate limit, {u} per s", deadband: "ignored error, {y}", kick: "derivative on the error", anti_windup: "when u saturates",
  wrap: "y is an angle", by: "scheduling variable", hysteresis: "between two points, {y}",
};
const SELDOM = ["kick", "anti_windup", "slew", "deadband", "wrap", "by", "hysteresis"];
const TIPS = [
  ["setpoint", "Try it: drag the setpoint. The law moves u until y gets there."],
  ["load", "Now add a load disturbance. The controller sees it only through y."],
  ["manual", "Could you do better? Switch to Manual, and steer y to the setpoint by hand."],
  ["gains", "Go back to Automatic and change a gain. Too much gain makes y oscillate; Undo restores the old gains."],
  ["fault", "Detach the sensor, and see what the law does before the guard trips."],
  ["", "Guessing gains is slow. “Tune, step by step” measures the plant, and works them out."],
];

const tried = new Set();
let fieldsFor = "";
let readFields = () => ({});
let latest;
let draft; // another law's form, until it is applied or discarded

/** A slider and a number for one value. They follow the loop, unless the operator is at them. */
function dial(id, errors, request, values, tip) {
  const [slider, box] = $$(`#${id} input`);
  let busyUntil = 0;
  let began; // the count of stops when this drag or this typing began
  async function send(value) {
    const seen = began ?? shown.stops;
    [began, busyUntil] = [undefined, Infinity];
    tried.add(tip);
    await attempt(errors, request, values(value, seen));
    busyUntil = performance.now() + 400;
  }
  slider.oninput = () => ([box.value, busyUntil] = [slider.value, performance.now() + 5000]);
  slider.onpointerdown = () => void (began = shown.stops);
  slider.onkeydown = (event) => void (/^(Arrow|Page|Home|End)/.test(event.key) && (began = shown.stops));
  box.onfocus = () => void (began = undefined);
  box.oninput = () => void (began ??= shown.stops);
  slider.onchange = () => send(slider.valueAsNumber);
  box.onchange = () => send(typed(box));
  return (value, [low, high], enabled = true) => {
    const step = roundDown((high - low) / 200);
    const [min, max] = [Math.ceil(low / step - 1e-9), Math.floor(high / step + 1e-9)].map((steps) => number(steps * step, 12));
    if (slider.min !== min || slider.max !== max) Object.assign(slider, { min, max, step });
    slider.disabled = box.disabled = !enabled;
    if (performance.now() < busyUntil || value === null) return;
    slider.value = value;
    if (document.activeElement !== box) box.value = Number(fixed(value, [low, high]));
  };
}

const setpoint = dial("setpoint", "#loop-error", "setpoint", (value, seen) => ({ value, seen }), "setpoint");
const output = dial("output", "#loop-error", "output", (u, seen) => ({ u, seen }), "manual");
const load = dial("load", "#plant-error", "load", (value) => ({ value }), "load");

export function show(frame) {
  const { facts, state, plant, trouble } = (latest = frame);
  setpoint(state.r, facts.y_limits, !trouble);
  write("#setpoint-hint", state.segment !== null ? "A new setpoint ends the profile." : facts.moves ? "A new setpoint is a move, with the speed and acceleration of the last." : "");
  output(state.u, facts.limits ?? facts.u_range, !trouble && state.mode === "manual");
  for (const mode of ["automatic", "manual"]) {
    $(`#${mode}`).setAttribute("aria-pressed", state.mode === mode);
    $(`#${mode}`).disabled = Boolean(trouble);
  }
  for (const button of $$("[data-undo]")) button.disabled = !frame.can_undo || Boolean(trouble);
  $("#apply-gains").disabled = !facts.controller || Boolean(trouble);
  if (draft?.law === facts.law) draft = undefined;
  showLaw(frame);
  showGains(draft ?? facts);
  showPending();
  if (plant) showPlant(plant, facts);
}

function showPlant(plant, facts) {
  if ($("#plant").hidden) {
    $("#plant").hidden = false;
    const speeds = new Set([1, ...[0.1, 0.2, 0.5, 1, 2, 5, 10].map((times) => Number(number(times * plant.usual_speed)))]);
    $("#speed").replaceChildren(...[...speeds].sort((a, b) => a - b).map((x) => new Option(x === 1 ? "real time" : `× ${x}`, x)));
    $("#fault-seconds").value = roundDown(plant.duration / 2);
  }
  if (document.activeElement !== $("#speed")) $("#speed").value = number(plant.speed);
  write("#behind", plant.achieved < 0.8 * plant.speed ? `The board and this computer reach × ${number(plant.achieved, 2)}.` : "");
  write("#meaning", plant.meaning);
  const faults = Object.entries(plant.faults).map(([name, left]) => `${name}, for ${number(left, 2)} s more`);
  write("#faults", faults.length ? `Fault: ${faults.join("; ")}.` : "");
  $("#end-faults").hidden = !faults.length;
  const most = (facts.u_range[1] - facts.u_range[0]) / 4;
  load(plant.load, [-most, most]);
  const tip = TIPS.find(([name]) => !tried.has(name))[1];
  write("#tip", plant.playing && plant.about ? `${plant.about}. ${tip}` : tip);
}

function showLaw({ facts: { law, controller }, laws, labels, trouble }) {
  const own = (labels[law] ?? law) + (controller?.base ? ` of ${labels[controller.base]}` : "");
  const select = $("#law");
  if (select.options[0]?.text !== own) {
    select.replaceChildren(new Option(own, law), ...laws.filter((each) => each !== law).map((each) => new Option(labels[each], each)));
  }
  select.disabled = !controller || Boolean(trouble);
}

/** What is typed or drafted looks unlike what is in force. */
function showPending() {
  const inputs = $$("#fields input");
  for (const input of inputs) {
    input.classList.toggle("edited", Boolean(draft) || input.value !== input.defaultValue || input.checked !== input.defaultChecked);
  }
  const pending = inputs.some((input) => input.classList.contains("edited"));
  write("#gains-pending", pending ? "The marked values are not in force until you apply them." : "");
  $("#discard").hidden = !pending;
}

function discard() {
  [draft, fieldsFor, $("#law").selectedIndex] = [undefined, "", 0];
  write("#gains-error", "");
}

function meaning(name) {
  return (MEANINGS[name] ?? "").replace(/\{(.)\}/g, (_, symbol) => latest.facts[`${symbol}_unit`] || symbol);
}

function showGains({ law, controller, settings }) {
  const key = JSON.stringify([law, settings]);
  if (key === fieldsFor) return;
  fieldsFor = key;
  if (!controller) {
    $("#fields").replaceChildren(element("p", { className: "hint" }, "This law is your own, so its gains are set in its code."));
    return;
  }
  const fields = Object.entries(settings).map(([name, value]) => ({ name, ...(name === "points" ? pointsField(value) : field(name, value)) }));
  const nodes = (seldom) => fields.filter(({ name }) => SELDOM.includes(name) === seldom).map(({ node }) => node);
  const more = element("details", { open: $("#fields details")?.open }, element("summary", {}, "More"), element("div", {}, ...nodes(true)));
  $("#fields").replaceChildren(...nodes(false), ...(nodes(true).length ? [more] : []));
  // A default that is left alone stays out of the table.
  const given = ({ name, read }) => name in controller || JSON.stringify(read()) !== JSON.stringify(settings[name]);
  readFields = () => Object.fromEntries([
    ...Object.entries(controller).filter(([name]) => !(name in settings)),
    ...fields.filter((each) => given(each) && each.read() !== null).map(({ name, read }) => [name, read()]),
  ]);
}

/** An input that suits the value, and a function that reads it. One that is not edited keeps all its digits. */
function inputFor(value, label) {
  const text = Array.isArray(value) ? value.map((x) => number(x, 5)).join(", ") : typeof value === "number" ? number(value, 5) : value ?? "";
  const input = typeof value === "boolean"
    ? element("input", { type: "checkbox", defaultChecked: value, defaultValue: "on" })
    : element("input", { type: "text", defaultValue: text, placeholder: "auto", spellcheck: false });
  input.setAttribute("aria-label", label);
  const asNumber = (word) => (word.trim() && Number.isFinite(Number(word)) ? Number(word) : word);
  function read() {
    if (input.type === "checkbox") return input.checked;
    if (input.value === text) return value;
    return !input.value.trim() ? null : Array.isArray(value) || input.value.includes(",") ? input.value.split(",").map(asNumber) : asNumber(input.value);
  }
  return { input, read };
}

function field(name, value) {
  const { input, read } = inputFor(value, name);
  const title = element("span", {}, element("b", {}, name), " ", element("small", {}, meaning(name)));
  return { node: element("label", {}, title, input), read };
}

function pointsField(points) {
  const names = [...new Set(points.flatMap(Object.keys))];
  const rows = points.map((point, at) => names.map((name) => inputFor(point[name] ?? null, `${name} of point ${at + 1}`)));
  const node = element("table", {},
    element("tr", {}, ...names.map((name) => element("th", {}, element("b", {}, name), " ", meaning(name)))),
    ...rows.map((row) => element("tr", {}, ...row.map(({ input }) => element("td", {}, input)))));
  const read = () => rows.map((row) => Object.fromEntries(row.map((cell, at) => [names[at], cell.read()]).filter(([, x]) => x !== null)));
  return { node, read };
}

for (const mode of ["automatic", "manual"]) onPress(`#${mode}`, (seen) => attempt("#loop-error", mode, { seen }));
$("#speed").onchange = () => attempt("#plant-error", "speed", { value: Number($("#speed").value) });
$("#gains").onsubmit = async (event) => {
  event.preventDefault();
  tried.add("gains");
  const controller = readFields();
  await attempt("#gains-error", "apply", { controller, seen: shown.stops });
  if (!$("#gains-error").textContent && alike(controller, latest.facts.controller)) discard(); // as 1.0 for 1
};
$("#discard").onclick = discard;
$("#law").onchange = async () => {
  const law = $("#law").value;
  const found = law === latest.facts.law ? undefined : await attempt("#gains-error", "rough", { law });
  if ($("#law").value !== law) return;
  draft = found;
  if (!found) $("#law").selectedIndex = 0;
};
$("#end-faults").onclick = () => attempt("#plant-error", "end_faults");
$("#reset").onclick = () => attempt("#plant-error", "reset");
for (const button of $$("[data-undo]")) {
  button.onclick = () => attempt(button.closest(".card").querySelector(".error"), "undo", { seen: shown.stops });
}
for (const button of $$("[data-fault]")) {
  button.onclick = () => {
    tried.add("fault");
    attempt("#plant-error", "fault", { kind: button.dataset.fault, seconds: typed($("#fault-seconds")) });
  };
}
