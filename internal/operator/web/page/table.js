import { html } from "./dom.js";
import { offset } from "./view.js";
import { number, words } from "./words.js";

export const pageSize = 10;

// table takes columns as {title: cell}. At phone width the style sheet puts each title before its cell.
export function table(label, rows, key, columns, remark = () => "") {
  if (rows.length === 0) return "";
  const titles = Object.keys(columns);
  const body = (row) => {
    const text = remark(row);
    return html("tbody", { "data-key": key(row) },
      html("tr", {}, titles.map((title) => html("td", { "data-title": title }, columns[title](row)))),
      text && html("tr", { class: "remark" }, html("td", { colspan: titles.length }, text)));
  };
  return html("table", { "aria-label": label },
    html("thead", {}, html("tr", {}, titles.map((title) => html("th", { scope: "col" }, title)))),
    rows.map(body));
}

// pager turns the pages of the table whose first row the view holds under a key.
export function pager(key, label, { first, shown, size, hasMore, total }) {
  if (first === 0 && !hasMore) return "";
  // A button with the disabled attribute would lose the focus on the last page.
  const button = (text, to, isPossible) => html("button", {
    type: "button", class: text.toLowerCase(), "data-turn": key, "data-to": String(to), "aria-disabled": !isPossible && "true",
  }, text);
  const range = shown > 0 && words(`${number(first + 1)}–${number(first + shown)}`, total && `of ${number(total)}`);
  return html("nav", { "aria-label": `Pages of ${label}` },
    html("span", { class: "range note" }, range),
    button("Previous", shown > 0 ? Math.max(0, first - size) : 0, first > 0),
    button("Next", first + size, hasMore));
}

// pageOf pages through rows that are all at hand.
export function pageOf(all, key, label) {
  const first = offset(key) < all.length ? offset(key) : 0;
  const rows = all.slice(first, first + pageSize);
  const hasMore = first + pageSize < all.length;
  return { rows, pages: pager(key, label, { first, shown: rows.length, size: pageSize, hasMore, total: all.length }) };
}
