// Sortable tables, and the buttons for paging through them.

import { h } from "../dom.js";
import { number } from "../format.js";

/**
 * A table. Each column is `{label, cell(row), style, sort}`, where `style` names classes such as
 * "number" or "wide-only". With `sorting`, as `{sort, descending, onSort}`, a column that has a
 * `sort` key can be sorted by.
 */
export function table(columns, rows, sorting) {
  const head = columns.map(({ label, style = "", sort }) => {
    const isSorted = sort && sort === sorting?.sort;
    const attributes = {
      scope: "col",
      "aria-sort": isSorted && (sorting.descending ? "descending" : "ascending"),
    };
    const onclick = () => sorting.onSort(sort, isSorted ? !sorting.descending : style.includes("number"));
    return h(`th.${style}`, attributes, sort && sorting ? h("button", { onclick }, label) : label);
  });
  const body = rows.map((row) =>
    h(
      "tr",
      columns.map(({ cell, style = "" }) => h(`td.${style}`, cell(row))),
    ),
  );
  return h(".scroll", h("table", h("thead", h("tr", head)), h("tbody", body)));
}

/** The buttons that move between pages of a list. There are none if it fits on one page. */
export function pager({ items, total, next_offset: next }, offset, limit, onMove) {
  if (!offset && next === null) return null;
  const range = items.length ? `${number(offset + 1, 0)}–${number(offset + items.length, 0)}` : "None";
  const move = (label, to, disabled) => h("button", { disabled, onclick: () => onMove(to) }, label);
  return h(
    ".heading",
    h("span.muted", `${range} of ${number(total, 0)}`),
    h(".row", move("Previous", Math.max(offset - limit, 0), !offset), move("Next", next, next === null)),
  );
}
