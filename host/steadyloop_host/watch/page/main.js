// Asks for one frame after another, and shows the loop's state. A slow browser just asks less often.

import { $, $$, ask, attempt, fixed, number, onPress, sentence, shown, write } from "./common.js";
import * as loops from "./loops.js";
import * as operate from "./operate.js";
import * as scope from "./scope.js";
import * as tune from "./tune.js";

const FRAME_MS = 50;
const RESTART_MS = 15000; // that a board gets to run its program again

let dismissed = 0;
let returns = 0;
let refusal = "";
let stopping = false;
let restartedAt = -Infinity;
let situation;

function show(frame) {
  const { facts, state, trouble } = frame;
  const testing = Boolean(frame.test && !frame.test.outcome);
  document.title = `${testing ? "Step test · " : ""}${facts.name} · Steadyloop`;
  write("#name", facts.name);
  write("#board", facts.board);
  for (const node of $$("[data-unit]")) write(node, facts[`${node.dataset.unit}_unit`]);
  for (const name of "ryu") readout(name, fixed(trouble ? null : state[name], name === "u" ? facts.u_range : facts.y_range));

  write("#mode", ...(trouble ? [state.ended || frame.plant ? "no loop" : "unknown", "bad"] : loops.MODES[state.mode]));
  loops.show(frame, (number) => urge("select", "The page did not change loops", { number }));
  $("#profile-row").hidden = state.segment === null;
  const waits = state.held_back ? ", waiting for y" : state.mode === "automatic" ? "" : ", paused";
  write("#profile", `segment ${state.segment + 1} of ${state.segments}${waits}`, waits && "warn");
  $("#store-row").hidden = !facts.store;
  const slow = 5 * facts.dt > 0.49 || facts.guard?.patience > 0.49;
  const unsaved = slow && frame.loops.length < 2 ? "not saved yet" : "not saved yet; a fast loop saves only while it is stopped";
  write("#store", ...(state.store_note ? [`${facts.store} ${state.store_note}`, "warn"] : state.unsaved ? [unsaved, "warn"] : [`saved in ${facts.store}`, "good"]));
  const limits = facts.guard?.y_limits ? `, y from ${facts.guard.y_limits.map((y) => number(y)).join(" to ")} ${facts.y_unit}`.trimEnd() : "";
  write("#guard", ...(state.tripped ? ["tripped", "bad"] : trouble ? ["unknown", "bad"] : facts.guard ? [`watching${limits}`, "good"] : ["none", "warn"]));
  write("#bad-readings", facts.guard ? state.bad_readings.toLocaleString("en") : "not counted", state.bad_readings ? "warn" : "");
  write("#step", `${number(state.step_us)} µs of ${facts.dt < 1 ? `${number(facts.dt * 1000)} ms` : `${number(facts.dt)} s`}`, "");
  write("#overruns", state.overruns.toLocaleString("en"), state.overruns ? "bad" : "");
  $("#link").hidden = Boolean(frame.plant);
  write("#lost", state.lost.toLocaleString("en") + (state.thinning > 1 ? `; thinned to 1 in ${state.thinning}, extremes kept` : ""), state.lost ? "warn" : "");

  // A refusal was about the loop as it was then. One that came with a stop stays until the loop runs again.
  const now = `${frame.returns} ${state.mode}`;
  if (now !== situation && (state.mode !== "stopped" || returns !== frame.returns)) {
    refusal = "";
    for (const node of $$("#loop-error, #plant-error, #gains-error, #test-error, #save-error")) write(node, "");
  }
  situation = now;
  if (returns !== frame.returns) restartedAt = -Infinity;
  $("#restart").disabled = performance.now() - restartedAt < RESTART_MS;
  returns = frame.returns;
  shown.stops = frame.stops;
  const safe = `u is held at its safe value, ${number(facts.safe)}${facts.u_unit && ` ${facts.u_unit}`}.`;
  const risk = state.ended || frame.plant ? "" : " Its output may still be on, and this page cannot stop it.";
  if (trouble) notify(`${sentence(trouble)}${risk} The samples so far are kept.`, true, frame.can_restart && "restart");
  else if (frame.busy) notify(stopping ? "Stopping, as soon as the board has finished its previous command…" : "Waiting for the board…", stopping);
  else if (frame.silent) notify("The board is not responding. Check its cable and its power.", true);
  else if (state.tripped) notify(`The guard tripped: ${sentence(state.tripped)} ${safe}`, true, (state.running || frame.plant) && "resume", frame.plant && "notice-reset");
  else if (!state.running && !frame.plant) notify(`${state.failed ? `The loop stopped on ${state.failed}.` : "The program has stopped this loop."} ${safe}`, true);
  else if (state.mode === "stopped") notify(`Stopped: ${safe}`, true, "resume", frame.plant && "notice-reset");
  else if (testing) notify(`A step test is running, so the law is not in control. ${sentence(frame.test.doing)}`, false, "notice-end-test");
  else notify(returns > dismissed ? `Connected again. Before that: ${frame.news}` : "", false, "dismiss");
}

function readout(name, text) {
  for (const place of ["now", "brief"]) write(`#${place}-${name}`, text);
}

/** With no server, nothing is known of the loop. */
function showNothing() {
  for (const name of "ryu") readout(name, "–");
  for (const node of $$(".health dd, #loops small")) write(node, "unknown", "bad");
  for (const node of $$("#automatic, #manual")) node.setAttribute("aria-pressed", false);
  $("aside").inert = true;
  notify("steadyloop watch has ended, and this page controls nothing. A rig's loop continues by itself.", true);
}

function notify(text, bad, ...buttons) {
  const [failed, cause] = refusal.split(/: (.*)/s);
  text = [cause && text.includes(cause) ? `${failed}.` : refusal, text].filter(Boolean).join(" ");
  $("#notice").hidden = !text;
  $("#notice").classList.toggle("bad", bad || Boolean(refusal));
  write("#notice-text", text);
  for (const node of $$("#notice button")) node.hidden = !buttons.includes(node.id);
}

/** For the buttons that have no card to show a refusal in. */
async function urge(request, failed, values) {
  const said = document.createElement("p");
  await attempt(said, request, values);
  refusal = said.textContent && `${failed}: ${said.textContent}`;
}

async function follow() {
  for (;;) {
    const began = performance.now();
    const asked = scope.wanted();
    const frame = await ask("frame", asked).catch(() => null);
    if (frame) {
      $("aside").inert = false;
      for (const part of [show, operate.show, tune.show]) part(frame);
      await scope.show(frame, asked);
    } else {
      showNothing();
    }
    // Rest half as long as the frame took, which leaves the page time for the operator. A hidden page waits.
    const took = performance.now() - began;
    await new Promise((wake) => setTimeout(wake, frame ? Math.max(FRAME_MS - took, Math.min(took / 2, 250)) : 1000));
    await new Promise(requestAnimationFrame);
  }
}

window.stopLoop = async () => {
  stopping = true;
  await urge("stop", "The stop did not reach the loop");
  stopping = false;
};
onPress("#resume", (seen) => urge("automatic", "The loop did not start", { seen }));
onPress("#restart", async (seen) => {
  [restartedAt, $("#restart").disabled] = [performance.now(), true];
  await urge("restart", "The board did not restart", { seen });
  if (refusal) restartedAt = -Infinity;
});
$("#notice-reset").onclick = () => urge("reset", "The plant was not reset");
$("#notice-end-test").onclick = () => urge("end_test", "The test did not end");
for (const card of $$("aside .card")) card.addEventListener("input", () => card.id !== "design" && write(card.querySelector(".error"), ""));
$("#dismiss").onclick = () => ([dismissed, refusal] = [returns, ""]);
for (const tab of $$("[role=tab]")) {
  tab.onclick = () => {
    for (const each of $$("[role=tab]")) {
      each.setAttribute("aria-selected", each === tab);
      $(`#${each.getAttribute("aria-controls")}`).hidden = each !== tab;
    }
  };
}
follow();
