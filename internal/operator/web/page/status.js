// The page's entry: it follows the view in the URL, refreshes, and takes the reader's input.

import { loadDetail, showDetail } from "./detail.js";
import { byId, goTo, show } from "./dom.js";
import { askAgain, explain } from "./explain.js";
import { loadFlows, showFlows } from "./flows.js";
import { get } from "./gateway.js";
import { showOverview } from "./overview.js";
import { change, offset, selecting, view } from "./view.js";
import { time, words } from "./words.js";

const refreshMillis = 5000, maxRefreshMillis = 30000, typingMillis = 200;
let serial = 0, timer, answeredAt, destination;

function showSilence(error) {
  document.body.classList.toggle("stale", Boolean(error));
  byId("error").hidden = !error;
  if (!error) return;
  document.title = "(no answer) sagw";
  show(byId("error"), words(
    `The gateway did not answer: ${error.message}.`, answeredAt && `What you see is from ${time(answeredAt)}.`, "The page keeps trying."));
}

const load = (v) => Promise.all([
  get("page/overview", { vpn: v.vpn, search: v.find, trouble: v.trouble, cause: v.cause, offset: offset("vpns_from") }),
  loadDetail(v.vpn),
  loadFlows(v),
  explain(v),
]);

function draw([overview, detail, flows]) {
  const onlyVPN = overview.totals.vpns === 1 && overview.vpns?.[0];
  if (onlyVPN && !view().vpn) change({ vpn: onlyVPN.name });

  answeredAt = Date.now();
  show(byId("updated"), `updated ${time(answeredAt)}`);
  showOverview(overview);
  showDetail(detail, overview.notices ?? []);
  if (onlyVPN && detail.vpn) byId("all-vpns").hidden = true;
  showFlows(flows);
  document.body.classList.remove("loading");
  if (destination) goTo(destination);
  destination = undefined;
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++serial, began = performance.now();
  const { answers, error } = await load(view()).then((answers) => ({ answers }), (error) => ({ error }));
  if (mine !== serial) return; // a slow answer must not overwrite a newer one

  // A gateway that is slow to answer is asked less often.
  const pause = error ? refreshMillis : Math.min(maxRefreshMillis, Math.max(refreshMillis, 10 * (performance.now() - began)));
  timer = setTimeout(refreshIfVisible, pause);
  showSilence(error);
  if (answers) draw(answers);
}

function refreshIfVisible() {
  if (!document.hidden) refresh();
}

// Each field's name is its key in the view, and data-pages is that of the table that it filters.
const filters = [...document.querySelectorAll("input[data-pages]")];
const typing = new Map();

function applyFilter(input) {
  clearTimeout(typing.get(input));
  typing.delete(input);
  const value = input.type === "checkbox" ? Number(input.checked) : input.value;
  change({ [input.name]: value, [input.dataset.pages]: 0 });
}

function followView() {
  for (const input of filters.filter((input) => !typing.has(input))) {
    const value = view()[input.name] ?? "";
    if (input.type === "checkbox") input.checked = value !== "";
    else if (input.value !== value) input.value = value;
  }
  refresh();
}

for (const input of filters) {
  input.form.addEventListener("submit", (event) => event.preventDefault());
  input.addEventListener("input", () => {
    clearTimeout(typing.get(input));
    // Half an address is no filter, so a field that needs a whole one waits for Enter.
    const waitsForEnter = "whole" in input.dataset && input.value !== "";
    typing.set(input, waitsForEnter ? undefined : setTimeout(applyFilter, typingMillis, input));
  });
  if ("whole" in input.dataset) input.addEventListener("change", () => applyFilter(input));
}

byId("explain-form").addEventListener("submit", (event) => {
  event.preventDefault();
  askAgain();
  change({ source: byId("source").value.trim(), group: byId("group").value.trim(), in: "" });
});

byId("all-vpns").addEventListener("click", () => {
  destination = "detail-heading";
  change(selecting(""));
});

document.addEventListener("click", (event) => {
  const turn = event.target.closest("[data-turn]:not([aria-disabled])");
  if (turn) change({ [turn.dataset.turn]: Number(turn.dataset.to) });

  const link = event.target.closest("a[data-go]");
  const opensElsewhere = event.ctrlKey || event.metaKey || event.shiftKey;
  if (!link || opensElsewhere) return;
  event.preventDefault(); // an empty fragment would scroll to the top
  destination = link.dataset.go;
  if (link.hash !== location.hash) history.pushState(null, "", link.href);
  followView();
});

document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input")) return;
  event.preventDefault();
  byId("find").focus();
});

document.addEventListener("visibilitychange", refreshIfVisible);
addEventListener("hashchange", followView);
if (view().vpn) destination = "detail-heading";
if (view().group) destination = "explain-heading";
followView();
