import { advice, byId, fix, html, note, show } from "./dom.js";
import { avoided, joinState, lastPacket, rate, receivers, upstream, wrongInterface } from "./flows.js";
import { getRows } from "./gateway.js";
import { flow, originName, time, why, words } from "./words.js";

const maxExplanations = 10, maxLines = 20;

function list(title, items, describe = (text) => text) {
  if (!items?.length) return [];
  const lines = items.slice(0, maxLines).map((item, i) => html("li", {}, advice(describe(item, i))));
  const rest = items.length > maxLines && html("li", { class: "note" }, `and ${items.length - maxLines} more, which sagw explain lists`);
  return [html("h4", {}, title), html("ul", {}, lines, rest)];
}

const protocolAndPeer = (d) => words(d.protocol.toUpperCase(), d.peer);

function deliveries(sentTitle, notSentTitle, all) {
  const sent = (d) => words(
    protocolAndPeer(d), d.rp && `with RP ${d.rp}`, d.targets && `and ${d.targets.join(", ")}`, d.warning && `— ${d.warning}`);
  return [
    list(sentTitle, all?.filter((d) => d.sent), sent),
    list(notSentTitle, all?.filter((d) => !d.sent), (d) => `${protocolAndPeer(d)}: ${why(d.reason, d.detail)}`),
  ];
}

const origin = (o, tieBreak) => words(
  originName(o.origin), o.peer && `from ${o.peer}`, o.rd && `RD ${o.rd}`, o.originator && `of PE ${o.originator}`, o.rp && `with RP ${o.rp}`,
  o.accepted_as && `(${o.accepted_as})`, tieBreak && `— chosen: ${tieBreak}`, o.reason && `— not converted: ${why(o.reason)}`);

const towards = (j) => words("towards", !j.upstream_pe && !j.upstream_neighbor && "the source", upstream(j));

const join = (j) => words(
  flow(j), joinState(j), receivers(j) && `for ${receivers(j)}`, upstream(j) && towards(j),
  avoided(j) && `— ${avoided(j)}`, j.traffic && `— ${rate(j)}, last packet: ${lastPacket(j)}`,
  wrongInterface(j) && `— ${wrongInterface(j)}`, j.reason && `— ${why(j.reason)}`);

function membership(m) {
  const wanted = m.mode === "exclude" ? words("any source", m.excluded && `but ${m.excluded.join(", ")}`) : `only ${m.sources.join(", ")}`;
  return words(`on ${m.interface} want ${wanted}, by ${m.version}, last reported by ${m.reporter}`, m.reason && `— no join: ${why(m.reason)}`);
}

const route = (r) => words(r.type.replaceAll("_", " "), `RD ${r.rd}`, r.peer && `from ${r.peer}`, `with ${r.communities.join(", ") || "no target"}`);

// What once kept out a source that is now active needs no fix.
function record(r, isActive) {
  const isOver = isActive && r.origin !== "pim" && r.origin !== "igmp";
  const reason = r.reason && isOver ? { text: r.reason.text } : r.reason;
  return words(
    time(r.last), originName(r.origin), r.peer, r.count > 1 && `(${r.count} times)`, "—", why(reason, r.detail) || "withdrawn or expired");
}

function joinTarget(e) {
  if (!e.vpn) return "it may be meant for another PE";
  return e.join_target ? `this VPN takes joins with ${e.join_target}` : "this VPN takes no joins";
}

function learnedRP({ rp_mapping: m, rp_hint: hint }) {
  if (!m?.from) return hint ? [hint] : [];
  const rp = m.mode === "sparse" ? `RP ${m.rp},` : `no RP, since it is in ${m.mode} mode`;
  return [`${rp} by the ${m.origin} mapping for ${m.groups} from ${m.from}`];
}

// explanation opens with the conclusion and its fix. The lists are the evidence.
function explanation(e) {
  const imports = e.vpn && `— this VPN imports ${e.import_targets?.join(", ") || "no target"}`;
  const isGroup = !e.source, verdict = e.active ? "state up" : "state down";
  return html("article", {},
    html("div", { class: "conclusion" },
      html("p", { class: !isGroup && verdict }, words(flow(e), e.vpn && `in ${e.vpn}`, `${e.summary}.`)), fix(e.reason?.fix)),
    list("Heard", e.origins, (o, i) => origin(o, i === 0 && e.tie_break)),
    list("RP of the group", learnedRP(e)),
    deliveries("Sent", "Not sent", e.deliveries),
    deliveries("Reflected", "Not reflected", e.reflected),
    list("Hosts", e.memberships, membership),
    list("Joins", e.joins, join),
    list("Joins that no VPN imports (see vpn.upstream.announce and vpn.route_import_id)", e.joins_not_imported,
      (r) => `${route(r)} — ${joinTarget(e)}`),
    list("Routes not imported (see vpn.import_targets)", e.not_imported, (r) => words(route(r), imports)),
    list("Lately", e.history, (r) => record(r, e.active)),
    list("Problems of the VPN", e.problems),
    list("Warnings of the VPN", e.warnings),
    list("Peers that are down", e.peers_down, (p) => words(p.protocol.toUpperCase(), p.address, "—", p.problem ?? p.last_error ?? p.state)),
    list("What to look at next", e.hints));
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
