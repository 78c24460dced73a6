// The selected VPN: its picture, what is wrong with it, and its peers.

import { advice, byId, html, note, show } from "./dom.js";
import { getRows } from "./gateway.js";
import { peerTable } from "./peers.js";
import { picture } from "./picture.js";
import { count, phrases, severities, words } from "./words.js";

export async function loadDetail(name) {
  if (!name) return {};
  const [vpns, peers] = await Promise.all([getRows("vpns", { vpn: name }), getRows("peers", { vpn: name })]);
  return { name, vpn: vpns.rows[0], peers: peers.rows, refusal: vpns.refusal };
}

function facts(vpn) {
  const targets = (title, list) => list?.length > 0 && `${title} ${list.join(", ")}`;
  return phrases(
    vpn.global_table ? "global table" : `RD ${vpn.rd}`, targets("imports", vpn.import_targets), targets("exports", vpn.export_targets),
    vpn.observe_only && "observes only", vpn.rpt_spt && "rpt-spt");
}

function noticeLine(notice) {
  const subject = words(notice.for, notice.joins && count(notice.joins, "join"));
  return html("li", { class: `state ${severities[notice.severity]}` }, subject && `${subject}: `, advice(notice.text));
}

function peerSection(protocol, title, peers) {
  const own = peers.filter((peer) => peer.protocol === protocol);
  return own.length > 0 && html("div", { id: protocol, "data-key": protocol }, html("h3", {}, title), peerTable(protocol, title, own));
}

export function showDetail({ name, vpn, peers, refusal }, notices) {
  show(byId("detail-heading"), name ? `VPN ${name}` : "All VPNs");
  byId("all-vpns").hidden = !name;
  byId("flows").hidden = Boolean(refusal);
  if (!vpn) {
    show(byId("detail"), refusal ? html("p", { class: "down" }, refusal) : note("Choose a VPN from the list to see its peers."));
    return;
  }

  const className = severities[Math.max(0, ...notices.map((notice) => notice.severity))];
  const isBGP = (peer) => peer.protocol === "bgp";
  show(byId("detail"),
    vpn.description && html("p", { class: "description" }, vpn.description),
    note(facts(vpn)),
    picture(vpn, className, peers.filter((peer) => !isBGP(peer)), peers.filter(isBGP)),
    html("ul", { id: "notices" }, notices.map(noticeLine)),
    peerSection("msdp", "MSDP peers", peers),
    peerSection("pim", "PIM neighbours", peers));
}
