// What the page shows is all in the URL's fragment, so that a view can be shared and the Back button works.

import { html } from "./dom.js";

export const view = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

// query leaves out the empty values.
export const query = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value));

const address = (changes) => `#${query({ ...view(), ...changes })}`;

// link leads to this view with some changes, and to the heading that then matters.
export const link = (changes, heading, attributes, ...children) =>
  html("a", { href: address(changes), "data-go": heading, ...attributes }, ...children);

// change alters the view without a step in the browser's history, as typing and paging should.
export function change(changes) {
  history.replaceState(null, "", address(changes));
  dispatchEvent(new Event("hashchange"));
}

// offset returns the first row of a paged table.
export function offset(key) {
  const text = view()[key] ?? "";
  return /^\d{1,9}$/.test(text) ? Number(text) : 0;
}

// These are the changes that select a VPN, or all of them, and that filter the list.
export const selecting = (vpn) => ({
  vpn, msdp_from: 0, pim_from: 0, sources_from: 0, joins_from: 0, rejected_from: 0, source: "", group: "", in: "",
});
export const listing = (filter) => ({ find: "", trouble: "", cause: "", vpns_from: 0, ...filter });
