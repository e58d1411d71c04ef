// The board's loops by name, where it has several. The rest of the page shows the one that is selected.

import { $, element, fixed, write } from "./common.js";

export const MODES = { automatic: ["automatic", "good"], manual: ["manual", "warn"], testing: ["step test", "warn"], stopped: ["stopped", "bad"] };

let first; // the loop that this page was loaded for

export function show({ loops, selected, trouble }, select) {
  // The plots, the fields and the tuning steps all hold things of one loop.
  if ((first ??= selected) !== selected) location.reload();
  const list = $("#loops");
  list.hidden = loops.length < 2;
  if (list.children.length !== loops.length) {
    const parts = () => [element("b"), element("span"), element("small")];
    list.replaceChildren(...loops.map((_, number) => element("button", { onclick: () => select(number) }, ...parts())));
  }
  loops.forEach((loop, number) => {
    const button = list.children[number];
    const [name, y, mode] = button.children;
    button.setAttribute("aria-pressed", number === selected);
    write(name, loop.name);
    write(y, `${fixed(trouble ? null : loop.y, loop.y_range)} ${loop.y_unit}`);
    write(mode, ...(loop.tripped ? ["tripped", "bad"] : trouble ? ["unknown", "bad"] : loop.running ? MODES[loop.mode] : ["not running", "bad"]));
  });
}
