import { byId, html, note, show } from "./dom.js";
import { receivers, upstream } from "./flows.js";
import { getRows } from "./gateway.js";
import { flow, time, why, words } from "./words.js";

const maxExplanations = 10, maxLines = 20;

function list(title, items, describe = (text) => text) {
  if (!items?.length) return [];
  const lines = items.slice(0, maxLines).map((item, i) => html("li", {}, describe(item, i)));
  const rest = items.length > maxLines && html("li", { class: "note" }, `and ${items.length - maxLines} more, which sagw explain lists`);
  return [html("h4", {}, title), html("ul", {}, lines, rest)];
}

const protocolAndPeer = (d) => words(d.protocol.toUpperCase(), d.peer);

function explanation(e) {
  const deliveries = e.deliveries ?? [];
  return html("article", {},
    html("p", { class: e.active ? "up" : "down" }, words(flow(e), e.vpn && `in ${e.vpn}`, e.summary)),
    list("Problems of the VPN", e.problems),
    list("Warnings", e.warnings),
    list("Heard", e.origins, (o, i) => words(
      o.origin.toUpperCase(), o.peer && `from ${o.peer}`, o.rd && `RD ${o.rd}`, o.rp && `with RP ${o.rp}`,
      o.accepted_as && `(${o.accepted_as})`, i === 0 && `— chosen: ${e.tie_break}`, o.reason && `— not converted: ${why(o.reason)}`)),
    list("Sent", deliveries.filter((d) => d.sent), (d) => words(protocolAndPeer(d), d.rp && `with RP ${d.rp}`, d.warning && `— ${d.warning}`)),
    list("Not sent", deliveries.filter((d) => !d.sent), (d) => `${protocolAndPeer(d)}: ${why(d.reason)}`),
    list("Joins", e.joins, (j) => words(
      flow(j), j.state.replace("_", " "), receivers(j) && `for ${receivers(j)}`, upstream(j) && `towards ${upstream(j)}`,
      j.reason && `— ${why(j.reason)}`)),
    list("Routes not imported (see vpn.import_targets)", e.not_imported, (r) => words(
      r.type.replaceAll("_", " "), `RD ${r.rd}`, r.peer && `from ${r.peer}`, `with ${r.communities.join(", ")}`)),
    list("Lately", e.history, (r) => words(
      time(r.last), r.origin.toUpperCase(), r.peer, "—", why(r.reason) || "withdrawn or expired", r.detail && `— ${r.detail}`,
      r.count > 1 && `(${r.count} times)`)),
    list("Peers that are down", e.peers_down, (p) => words(p.protocol.toUpperCase(), p.address, "—", p.problem ?? p.last_error ?? p.state)),
    list("What to check", e.hints));
}

async function answer(question) {
  if (!question.group) return [];
  const { rows, refusal } = await getRows("explain", { ...question, limit: maxExplanations + 1 });
  if (refusal) return html("p", { class: "down" }, refusal);
  return [
    rows.slice(0, maxExplanations).map(explanation),
    rows.length > maxExplanations && note(`These are the first ${maxExplanations}. Name a source or choose a VPN to see others.`),
    note(`As of ${time(Date.now())}.`),
  ];
}

let asked;

// askAgain makes the next call of explain ask, even if the question is the same.
export function askAgain() {
  asked = undefined;
}

// explain asks only when the question changes, since one about a whole group may walk every source.
export async function explain(view) {
  const question = { vpn: view.in ?? view.vpn, source: view.source, group: view.group }, text = JSON.stringify(question);
  if (text === asked) return;
  asked = text;
  byId("source").value = view.source ?? "";
  byId("group").value = view.group ?? "";
  const nodes = await answer(question).catch((error) => html("p", { class: "down" }, `The gateway did not answer: ${error.message}`));
  if (text === asked) show(byId("explanation"), nodes);
}
