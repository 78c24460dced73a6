export const number = (n) => n.toLocaleString("en");
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
export const words = (...parts) => parts.filter(Boolean).join(" ");
export const phrases = (...parts) => parts.filter(Boolean).join(" · ");
export const flow = ({ source, group }) => `(${source || "*"}, ${group})`;

const originNames = { register: "Register", join: "a join" };
export const originName = (origin) => originNames[origin] ?? origin.toUpperCase();

// The classes of the gateway's severities: healthy, warning and failure.
export const severities = ["up", "warn", "down"];

// why words a reason, with the detail of one case of it, as the gateway words a problem.
export function why(reason, detail) {
  if (!reason) return "";
  const cause = detail ? `${reason.text}; ${detail}` : reason.text;
  if (reason.fix) return `${cause}. Fix: ${reason.fix}`;
  return words(cause, reason.config_key && `(see ${reason.config_key})`);
}

export const quantity = (n) => n.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 }).replace("K", "k").replace("B", "G");

export function duration(seconds) {
  for (const [unit, length] of [["d", 86400], ["h", 3600], ["min", 60]]) {
    if (seconds >= 2 * length) return `${Math.floor(seconds / length)} ${unit}`;
  }
  return `${seconds} s`;
}

export function time(text) {
  const moment = new Date(text);
  const isToday = moment.toDateString() === new Date().toDateString();
  return isToday ? moment.toLocaleTimeString() : moment.toLocaleString();
}

// troubles words each kind of findings.go: with a count for the gateway as a whole, and briefly for one VPN in the list.
export const troubles = {
  not_ready: { all: () => "The gateway is starting or stopping" },
  reload_failed: { all: () => "The last reload failed" },
  bgp_down: { all: (n) => `${count(n, "BGP peer")} down` },
  bgp_no_mvpn: { all: (n) => `${count(n, "BGP peer")} without MCAST-VPN` },
  bfd_down: { all: (n) => `${count(n, "BGP peer")} with BFD down` },
  bgp_warning: { all: (n) => `${count(n, "BGP peer")} with a warning` },
  vpn_down: { all: (n) => `${count(n, "VPN")} not up`, brief: () => "not up" },
  msdp_down: { all: (n) => `${count(n, "MSDP peer")} down`, brief: (n) => `${count(n, "peer")} down` },
  msdp_warning: { all: (n) => `${count(n, "MSDP peer")} with a warning`, brief: () => "peer warning" },
  rpt_spt: { all: (n) => `${count(n, "VPN")} with a PE in rpt-spt mode`, brief: () => "rpt-spt" },
  vpn_warning: { all: (n) => `${count(n, "VPN")} with a warning`, brief: () => "warning" },
  joins_waiting: { all: (n) => `${count(n, "join")} waiting`, brief: (n) => `${count(n, "join")} waiting` },
  joins_silent: { all: (n) => `${count(n, "join")} without packets`, brief: (n) => `${count(n, "join")} without packets` },
  near_limit: { all: (n) => `${count(n, "VPN")} near a limit`, brief: () => "near a limit" },
};
