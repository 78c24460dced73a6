// The sources, joins and rejections of the selected VPN, or of all. The gateway does the paging.

import { advice, byId, html, note, show } from "./dom.js";
import { getRows } from "./gateway.js";
import { pager, pageSize, table } from "./table.js";
import { link, offset, selecting, view } from "./view.js";
import { count, flow, number, originName, phrases, quantity, time, why, words } from "./words.js";

// Joins are filtered by group or by source, and the text shows which is meant.
function joinFilter(text = "") {
  const isGroup = /^\s*(22[4-9]\.|23\d\.|ff)/i.test(text);
  return isGroup ? { group: text } : { source: text };
}

export async function loadFlows({ vpn, search, joins_for }) {
  // One row more than a page shows whether there is a next page.
  const load = (name, filter) => getRows(name, { vpn, offset: offset(`${name}_from`), limit: pageSize + 1, ...filter });
  const [sources, joins, rejected] = await Promise.all([load("sources", { search }), load("joins", joinFilter(joins_for)), load("rejected")]);
  return { sources, joins, rejected };
}

function explainLink(row) {
  if (!row.group) return row.source;
  const question = { source: row.source, group: row.group, in: row.vpn };
  return link(question, "explain-heading", { class: "explain", "aria-label": `Explain ${flow(row)}` }, flow(row));
}

function sentTo(source) {
  const peers = source.sent_to ?? [];
  const site = peers.length > 2 ? [count(peers.length, "site peer")] : peers;
  return [source.bgp_peers > 0 && count(source.bgp_peers, "BGP peer"), ...site].filter(Boolean).join(", ") || "nobody";
}

// That a source from BGP does not go back there is no news.
function whyNotInBGP({ origin, not_sent_to_bgp: reason }) {
  return reason && origin !== "bgp" && html("span", { class: "warn" }, advice(`Not sent to BGP: ${why(reason)}`));
}

export const receivers = (join) => [...join.receivers ?? [], join.remote_joins > 0 && "other sites"].filter(Boolean).join(", ");
export const upstream = (join) =>
  words(join.upstream_pe && `PE ${join.upstream_pe}`, join.upstream_neighbor, join.upstream_interface && `on ${join.upstream_interface}`);

export const rate = ({ traffic: t }) => t && `${quantity(t.packets_per_second)} packets/s, ${quantity(t.bits_per_second)}bit/s`;
export const lastPacket = ({ traffic: t }) => t && (t.last_packet ? time(t.last_packet) : "never");
export const wrongInterface = ({ traffic: t }) => t?.wrong_interface_packets > 0 && words(
  `${count(t.wrong_interface_packets, "packet")} came by the wrong interface`, t.wrong_interface,
  t.last_wrong_interface_packet && `until ${time(t.last_wrong_interface_packet)}`);
export const avoided = ({ avoided_pe: a }) => a && `avoids PE ${a.pe} (${a.why.replaceAll("_", " ")})`;

const lacksPackets = (j) => ["no_packets", "wrong_interface", "tunnel_down"].includes(j.reason?.name);
export const joinState = (j) => (lacksPackets(j) ? "joined, but nothing arrives" : j.state.replace("_", " "));
const joinHealth = (j) => (lacksPackets(j) ? "warn" : { joined: "up", waiting: "warn" }[j.state] ?? "off");

function joinRemark(j) {
  const facts = phrases(avoided(j), j.left_to_rival_on && `left to a rival on ${j.left_to_rival_on.join(", ")}`, wrongInterface(j));
  return (j.reason || facts) && html("span", {}, j.reason && html("span", { class: "warn" }, advice(why(j.reason))), facts && note(facts));
}

const heard = (row) => words(originName(row.origin), row.peer);

const tables = {
  sources: {
    columns: { "Source, group": explainLink, From: heard, RP: (s) => s.rp, "Sent to": sentTo },
    remark: whyNotInBGP,
  },
  joins: {
    columns: {
      "Source, group": explainLink,
      State: (j) => html("span", { class: `state ${joinHealth(j)}` }, joinState(j)),
      Receivers: receivers, Upstream: upstream, Packets: (j) => j.forwarded && number(j.forwarded.packets), Rate: rate, "Last packet": lastPacket,
    },
    remark: joinRemark,
  },
  rejected: {
    columns: { "Source, group": explainLink, Reason: (r) => r.reason?.name, From: heard, Times: (r) => number(r.count), Last: (r) => time(r.last) },
    remark: (r) => note(advice(why(r.reason, r.detail))),
  },
};

const vpnColumn = { VPN: (row) => row.vpn && link(selecting(row.vpn), "detail-heading", {}, row.vpn) };
const rowKey = (row) => words(row.vpn, row.source, row.group, row.peer);

export function showFlows(answers) {
  for (const [name, { rows, refusal }] of Object.entries(answers)) {
    const { columns, remark } = tables[name], key = `${name}_from`, shown = rows.slice(0, pageSize);
    show(byId(name),
      refusal && html("p", { class: "down" }, refusal),
      !refusal && rows.length === 0 && note("None."),
      table(name, shown, rowKey, view().vpn ? columns : { ...vpnColumn, ...columns }, remark),
      pager(key, name, { first: offset(key), shown: shown.length, size: pageSize, hasMore: rows.length > pageSize }));
  }
}
