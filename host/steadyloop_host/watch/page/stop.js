// Stop and Esc. This script blocks the first paint and needs no other, so they work while the rest loads.

/** main.js replaces this once it can show the loop's state. */
window.stopLoop = async () => {
  const stopped = await fetch("stop", { method: "POST", keepalive: true }).then((answer) => answer.ok, () => false);
  const notice = document.querySelector("#notice");
  if (!notice) return;
  document.querySelector("#notice-text").textContent = stopped ? "Stopped." : "The stop did not reach the loop.";
  notice.classList.add("bad");
  notice.hidden = false;
};

addEventListener("click", (event) => event.target.id === "stop" && window.stopLoop());
addEventListener("keydown", (event) => event.key === "Escape" && window.stopLoop());
