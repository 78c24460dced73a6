import { html, note } from "./dom.js";
import { health, stateOf, worstFirst } from "./peers.js";
import { count, number, phrases } from "./words.js";

const maxPeers = 4;

const box = (className, title, detail) => html("div", { class: `box ${className}` }, html("b", {}, title), html("div", {}, detail));
const wire = (className) => html("div", { class: `wire ${className}` });

function site(peers) {
  if (peers.length === 0) return html("div", { class: "site" }, html("div", { class: "spoke" }, box("off", "Site", "no peers"), wire("off")));
  const spokes = worstFirst(peers).slice(0, maxPeers).map((peer) => html("div", { class: "spoke" },
    box(health(peer), peer.address, `${peer.protocol.toUpperCase()} ${stateOf(peer)}`), wire(health(peer))));
  return html("div", { class: "site" }, spokes, peers.length > maxPeers && note(`and ${number(peers.length - maxPeers)} more below`));
}

// All VPNs share the BGP peers, which have a table of their own. Here they are one box.
function core(peers) {
  const wanted = peers.filter((peer) => health(peer) !== "off");
  const working = wanted.filter((peer) => health(peer) !== "down");
  if (wanted.length === 0) return [wire("off"), box("off", "BGP", "no peers")];
  let className = "warn";
  if (working.length === 0) className = "down";
  if (wanted.every((peer) => health(peer) === "up")) className = "up";
  return [wire(className), box(className, "BGP", `${number(working.length)} of ${count(wanted.length, "peer")} working`)];
}

// picture draws a VPN between its site's routers and BGP.
export function picture(vpn, className, sitePeers, bgpPeers) {
  const detail = phrases(count(vpn.sources, "source"), vpn.joins > 0 && count(vpn.joins, "join"));
  return html("figure", { class: "picture", "aria-label": `VPN ${vpn.name} between its site and BGP` },
    site(sitePeers), wire("trunk"), box(`middle ${className}`, vpn.name, detail), core(bgpPeers));
}
