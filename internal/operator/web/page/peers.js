import { advice, html, note } from "./dom.js";
import { pageOf, table } from "./table.js";
import { duration, number, time, words } from "./words.js";

const isUp = (peer) => peer.state === "established";
const lacksBFD = (peer) => peer.bfd && peer.bfd.state !== "up";

export function health(peer) {
  if (peer.state === "shutdown") return "off";
  if (!isUp(peer) || peer.no_mvpn) return "down";
  return peer.problem || lacksBFD(peer) ? "warn" : "up";
}

const urgency = { down: 0, warn: 1, up: 2, off: 3 };
export const worstFirst = (peers) => peers.toSorted((a, b) => urgency[health(a)] - urgency[health(b)]);

export function stateOf(peer) {
  if (peer.protocol === "pim") return "up";
  return [peer.state, peer.no_mvpn && "no MCAST-VPN", isUp(peer) && peer.bfd && `BFD ${peer.bfd.state}`].filter(Boolean).join(", ");
}

// remark says what is wrong now. The last error of a working peer is history, and is shown as such.
function remark(peer) {
  if (peer.state === "shutdown") return "";
  const when = peer.last_error_at && `at ${time(peer.last_error_at)}`;
  const lastErrorIsNews = peer.last_error && !peer.problem?.includes(peer.last_error);
  const lastErrorIsCause = !isUp(peer) && !peer.problem;
  const bfdIsNews = isUp(peer) && peer.bfd?.problem && !peer.problem?.includes(peer.bfd.problem);
  const lines = [
    peer.problem && html("div", { class: health(peer) }, advice(peer.problem)),
    lastErrorIsNews && html("div", { class: lastErrorIsCause ? "down" : "note" }, `${words("Last error", when)}: ${peer.last_error}`),
    bfdIsNews && html("div", { class: "warn" }, `BFD: ${peer.bfd.problem}`),
  ].filter(Boolean);
  return lines.length > 0 && lines;
}

const name = (peer) => [html("b", {}, peer.address), peer.description && note(peer.description)];
const state = (peer) => html("span", { class: `state ${health(peer)}` }, stateOf(peer));
const age = (peer) => peer.since && duration(peer.elapsed_time);
const key = (peer) => words(peer.address, peer.interface);

const columns = {
  bgp: {
    Peer: name, State: state, For: age, AS: (p) => p.asn && String(p.asn),
    "Routes in": (p) => number(p.entries), "Routes out": (p) => number(p.routes_sent ?? 0),
  },
  msdp: {
    Peer: name, State: state, For: age, "Local address": (p) => p.local_address,
    SAs: (p) => number(p.entries), Resets: (p) => number(p.reset_count),
  },
  pim: { Neighbour: name, State: state, For: age, Interface: (p) => p.interface },
};

// peerTable lists the peers of one protocol.
export function peerTable(protocol, label, peers) {
  const { rows, pages } = pageOf(worstFirst(peers), `${protocol}_from`, label);
  return [table(label, rows, key, columns[protocol], remark), pages];
}
