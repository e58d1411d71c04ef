// Asks for one frame after another, and shows the loop's state. A slow browser just asks less often.

import { $, $$, ask, attempt, fixed, number, onPress, sentence, shown, write } from "./common.js";
import * as loops from "./loops.js";
import * as operate from "./operate.js";
import * as scope from "./scope.js";
import * as tune from "./tune.js";

const FRAME_MS = 50;

let dismissed = 0;
let returns = 0;
let refusal = "";
let stopping = false;

function show(frame) {
  const { facts, state, trouble } = frame;
  document.title = `${facts.name} · Steadyloop`;
  write("#name", facts.name);
  write("#board", facts.board);
  for (const node of $$("[data-unit]")) write(node, facts[`${node.dataset.unit}_unit`]);
  for (const name of "ryu") write(`#now-${name}`, fixed(trouble ? null : state[name], name === "u" ? facts.u_range : facts.y_range));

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
  write("#step", `${number(state.step_us)} µs of ${facts.dt < 1 ? `${number(facts.dt * 1000)} ms` : `${number(facts.dt)} s`}`);
  write("#overruns", state.overruns.toLocaleString("en"), state.overruns ? "bad" : "");
  $("#link").hidden = Boolean(frame.plant);
  write("#lost", state.lost.toLocaleString("en") + (state.thinning > 1 ? `; thinned to 1 in ${state.thinning}, extremes kept` : ""), state.lost ? "warn" : "");

  if (returns !== frame.returns) refusal = ""; // It was about the loop before the gap.
  returns = frame.returns;
  shown.stops = frame.stops;
  const safe = `u is held at its safe value, ${number(facts.safe)}${facts.u_unit && ` ${facts.u_unit}`}.`;
  const risk = state.ended || frame.plant ? "" : " Its output may still be on, and this page cannot stop it.";
  if (trouble) notify(`${sentence(trouble)}${risk} The samples so far are kept.`, true, frame.can_restart && "restart");
  else if (frame.busy) notify(stopping ? "Stopping, as soon as the board has done what it was asked before…" : "Waiting for the board…", stopping);
  else if (frame.silent) notify("The board is not answering. Check its cable and its power.", true);
  else if (state.tripped) notify(`The guard tripped: ${sentence(state.tripped)} ${safe}`, true, (state.running || frame.plant) && "resume");
  else if (!state.running && !frame.plant) notify(`${state.failed ? `The loop stopped on ${state.failed}.` : "The program has stopped this loop."} ${safe}`, true);
  else if (state.mode === "stopped") notify(`Stopped: ${safe}`, true, "resume");
  else notify(returns > dismissed ? `The loop is back. Before the gap: ${frame.news}` : "", false, "dismiss");
}

function notify(text, bad, button) {
  const [failed, cause] = refusal.split(/: (.*)/s);
  text = [cause && text.includes(cause) ? `${failed}.` : refusal, text].filter(Boolean).join(" ");
  $("#notice").hidden = !text;
  $("#notice").classList.toggle("bad", bad || Boolean(refusal));
  write("#notice-text", text);
  for (const node of $$("#notice button")) node.hidden = node.id !== button;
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
      for (const part of [show, operate.show, tune.show]) part(frame);
      await scope.show(frame, asked);
    } else {
      write("#mode", "unknown", "bad");
      notify("steadyloop watch has ended, and this page controls nothing. A rig's loop runs on by itself.", true);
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
onPress("#restart", (seen) => urge("restart", "The board did not restart", { seen }));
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
