// Everything from the gateway goes into the page as text nodes, never as markup.

// present flattens children, and leaves out what a condition has made false or empty.
const present = (children) => children.flat(Infinity).filter(Boolean);

export function html(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value) node.setAttribute(name, value);
  }
  node.append(...present(children));
  return node;
}

export const byId = (id) => document.getElementById(id);
export const note = (...children) => html("div", { class: "note" }, ...children);

// advice gives each fix in a text, and each further cause, a line of its own.
export function advice(text = "") {
  const [cause, ...rest] = text.split(/(?<=\.) (?=Fix: |Also: )/);
  return [cause, rest.map((part) => (part.startsWith("Fix: ") ? fix(part.replace("Fix: ", "")) : html("div", {}, part)))];
}

export const fix = (text) => text && html("div", { class: "fix" }, html("b", {}, "Fix: "), text);

const identity = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

function patchNode(old, wanted) {
  if (old.isEqualNode(wanted)) return;
  if (old.nodeType === Node.TEXT_NODE) {
    old.data = wanted.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) old.setAttribute(name, value);
  patchChildren(old, [...wanted.childNodes]);
}

function patchChildren(parent, wanted) {
  const unused = Map.groupBy(parent.childNodes, identity);
  const children = wanted.map((node) => {
    const old = unused.get(identity(node))?.shift();
    if (old) patchNode(old, node);
    return old ?? node;
  });
  for (const node of [...unused.values()].flat()) node.remove();
  children.forEach((node, i) => {
    if (parent.childNodes[i] !== node) parent.insertBefore(node, parent.childNodes[i] ?? null);
  });
}

// show changes only what differs, so that a refresh keeps the focus, the scroll position and selected text. An element with
// a data-key stays the same element when its list is reordered.
export function show(parent, ...children) {
  const focused = document.activeElement;
  patchChildren(parent, [...html("div", {}, ...children).childNodes]);
  if (document.activeElement !== focused) focused.focus({ preventScroll: true });
}

// goTo takes the reader, and the keyboard, to a part of the page.
export function goTo(id) {
  const heading = byId(id), { top } = heading.getBoundingClientRect();
  heading.focus({ preventScroll: true });
  const isInView = top >= 0 && top < innerHeight * 0.6;
  if (!isInView) heading.scrollIntoView();
}
