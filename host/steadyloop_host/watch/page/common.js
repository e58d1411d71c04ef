// What every part of the page uses. Text reaches the page only as textContent, so that it stays text.

export const $ = (selector) => document.querySelector(selector);
export const $$ = (selector) => [...document.querySelectorAll(selector)];

/** Ask the server. Throws an Error with its message, which has `refused` if the server answered at all. */
export async function ask(name, values = {}) {
  const answer = await fetch(name, { method: "POST", body: JSON.stringify(values) });
  const result = await answer.json();
  if (!answer.ok) throw Object.assign(new Error(result.error), { refused: true });
  return result;
}

/** Ask, and put any refusal in the element `where`. Gives undefined then, and else the result. */
export async function attempt(where, name, values) {
  write(where, "");
  try {
    return await ask(name, values);
  } catch (error) {
    write(where, error.refused ? sentence(error.message) : "There was no response. Is steadyloop watch running?");
  }
}

/** The server's count of stops, in the frame on show. It refuses a command that began at an older count. */
export const shown = { stops: undefined };

/** Call `act` for each click, with the count from when the button went down. A key that is held clicks once. */
export function onPress(selector, act) {
  const button = $(selector);
  let began;
  button.onpointerdown = () => void (began = shown.stops);
  button.onkeydown = (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    if (event.repeat) event.preventDefault();
    else began = shown.stops;
  };
  button.onclick = () => {
    act(began ?? shown.stops);
    began = undefined;
  };
}

export function write(selector, text, tone) {
  const node = typeof selector === "string" ? $(selector) : selector;
  if (node.textContent !== text) node.textContent = text;
  if (tone !== undefined) node.className = tone;
}

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** A message as a sentence. One that begins with a symbol or a key, such as y or kp, keeps its case. */
export function sentence(text) {
  const start = /^(the|there|this|a|no|only|lost|holding|stepped|setpoint|on|nothing|with) /.test(text) ? text[0].toUpperCase() : text.slice(0, 1);
  return start + text.slice(1) + (/[.!?]$/.test(text) ? "" : ".");
}

export function number(value, digits = 4) {
  return Number.isFinite(value) ? String(Number(value.toPrecision(digits))) : "–";
}

/** With as many decimals as show a ten-thousandth of `range`, so that a readout keeps its width. */
export function fixed(value, [low, high]) {
  const decimals = Math.min(Math.max(Math.round(4 - Math.log10(high - low)), 0), 12);
  return Number.isFinite(value) ? value.toFixed(decimals).replace(/^-(?=[0.]*$)/, "") : "–";
}

/** The largest of 1, 2 and 5 times a power of ten that is no more than `value`. */
export function roundDown(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return Number((decade * [5, 2, 1].find((lead) => lead * decade <= value * 1.000001)).toPrecision(1));
}

/** Whether two tables hold the same gains, as far as a board's floats can tell. */
export function alike(one, other) {
  if (typeof one === "number" && typeof other === "number") return Math.abs(one - other) <= 1e-5 * Math.abs(one);
  if (!(one && other && typeof one === "object" && typeof other === "object")) return (one ?? null) === (other ?? null);
  return Object.keys({ ...one, ...other }).every((key) => alike(one[key], other[key]));
}

/** What was typed: a number, or else text that the server will refuse by name. */
export const typed = (input) => (input.value === "" ? "" : input.valueAsNumber);
