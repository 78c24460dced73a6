// The top of the page and the list of VPNs, all from one answer of the gateway.

import { advice, byId, html, note, show } from "./dom.js";
import { peerTable } from "./peers.js";
import { pager } from "./table.js";
import { link, listing, selecting, view } from "./view.js";
import { count, number, phrases, severities, time, troubles, words } from "./words.js";

function tile(title, value, ...details) {
  return html("div", { class: "tile" }, html("dt", {}, title), html("dd", { class: "value" }, value), html("dd", {}, details));
}

const toList = (filter, className, text) => link(listing(filter), "vpns-heading", { class: className }, text);
const toBGP = (className, text) => link({ bgp_from: 0 }, "bgp-heading", { class: className }, text);

function peerTile(title, peers, linkToDown) {
  const wanted = peers.up + peers.down;
  return tile(title, wanted > 0 ? `${number(peers.up)} of ${number(wanted)}` : "0",
    peers.down > 0 && linkToDown(`${number(peers.down)} down`),
    peers.no_mvpn > 0 && linkToDown(`${number(peers.no_mvpn)} without MCAST-VPN`),
    peers.shutdown > 0 && note(`${number(peers.shutdown)} shut down`));
}

function tiles(t) {
  return [
    tile("VPNs", number(t.vpns), t.vpns_in_trouble > 0 && toList({ trouble: 1 }, "down", `${number(t.vpns_in_trouble)} in trouble`)),
    peerTile("BGP peers up", t.bgp, (text) => toBGP("down", text)),
    peerTile("MSDP peers up", t.msdp, (text) => toList({ cause: "msdp_down" }, "down", text)),
    tile("PIM neighbours", number(t.pim_neighbors)),
    tile("Sources", number(t.sources)),
    tile("Joins", number(t.joins), t.joins_waiting > 0 && toList({ cause: "joins_waiting" }, "warn", `${number(t.joins_waiting)} waiting`)),
  ];
}

const causeTitle = (cause) => words(troubles[cause.kind].all(cause.count), cause.rest && "for other causes");

function causeLink(cause) {
  const title = causeTitle(cause), className = `state ${severities[cause.severity]}`;
  if (cause.vpns === 1) return link(selecting(cause.vpn), "detail-heading", { class: className }, title);
  if (cause.vpns > 1) return toList({ cause: cause.id }, className, title);
  return cause.peer ? toBGP(className, title) : html("span", { class: className }, title);
}

function causeLine(cause) {
  const first = [cause.peer, cause.vpn].filter(Boolean).join(" in ");
  const isAlone = cause.peer ? cause.count === 1 : cause.vpns <= 1;
  const subject = isAlone ? first : words(cause.vpns > 1 && `In ${count(cause.vpns, "VPN")}, such as`, cause.vpns <= 1 && "Such as", first);
  return html("li", { "data-key": cause.id }, causeLink(cause), html("div", {}, subject && html("span", { class: "note" }, `${subject}: `), advice(cause.text)));
}

function vpnLine(vpn) {
  const trouble = Object.keys(troubles).filter((kind) => vpn.trouble?.[kind]).map((kind) => troubles[kind].brief(vpn.trouble[kind]));
  return html("li", { "data-key": vpn.name },
    link(selecting(vpn.name), "detail-heading", { "aria-current": vpn.name === view().vpn && "true" },
      html("b", {}, vpn.name),
      html("span", { class: `state ${severities[vpn.severity]}` }, trouble.join(", ") || "ok"),
      note(phrases(vpn.description, count(vpn.sources, "source"), vpn.joins > 0 && count(vpn.joins, "join")))));
}

function filterText(id, causes) {
  const cause = causes.find((c) => c.id === id);
  if (cause) return cause.rest ? causeTitle(cause) : `${causeTitle(cause)}, like this: ${cause.text.split(" Fix: ")[0]}`;
  if (id.startsWith("dropped-")) return `VPNs that have dropped something as ${id.replace("dropped-", "")}`;
  const ofKind = causes.filter((c) => c.kind === id);
  if (ofKind.length > 0) return troubles[id].all(ofKind.reduce((sum, c) => sum + c.count, 0));
  return "The trouble that this link leads to is over, or has another cause now.";
}

function showList(o, causes) {
  const { cause } = view(), vpns = o.vpns ?? [];
  show(byId("cause"), cause && [html("div", {}, filterText(cause, causes)), link({ cause: "", vpns_from: 0 }, "vpns-heading", {}, "Remove this filter")]);
  show(byId("matching"), o.matching === o.totals.vpns ? count(o.matching, "VPN") : `${number(o.matching)} of ${count(o.totals.vpns, "VPN")}`);
  show(byId("vpns"),
    vpns.length > 0 ? html("ul", {}, vpns.map(vpnLine)) : note(o.totals.vpns > 0 ? "No VPN matches." : "The config has no VPNs."),
    pager("vpns_from", "VPNs", {
      first: o.offset, shown: vpns.length, size: o.page_size, hasMore: o.offset + vpns.length < o.matching, total: o.matching,
    }));
}

function dropLine({ reason, count: times, vpns }) {
  return html("li", { "data-key": reason.name },
    html("b", {}, reason.name), ` ${count(times, "time")} `,
    vpns > 0 && toList({ cause: `dropped-${reason.name}` }, "", `in ${count(vpns, "VPN")}`), note(reason.text));
}

// Without this, a route on a network with no source looks like a fault.
const addressRoutes = "The counts include address routes. With these each gateway tells the others its addresses at its site, " +
  "so that they recognise its reflected SAs.";

export function showOverview(o) {
  const { status } = o, causes = o.causes ?? [];
  document.title = words(causes.length > 0 && `(${causes.length})`, "sagw", status.router_id);
  show(byId("gateway"), phrases(status.router_id, `AS ${status.asn}`, status.version, `started ${time(status.started)}`));
  show(byId("totals"), tiles(o.totals));
  show(byId("wrong"), causes.length > 0 ? causes.map(causeLine) : html("li", {}, html("span", { class: "state up" }, "Nothing is wrong")));
  show(byId("bgp"), o.bgp_peers ? [peerTable("bgp", "BGP peers", o.bgp_peers), note(addressRoutes)] : note("The config has no BGP peers."));
  show(byId("drops"), o.drops ? o.drops.map(dropLine) : html("li", { class: "note" }, "Nothing has been dropped."));
  showList(o, causes);
}
