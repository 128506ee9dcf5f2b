// Every site, searched, sorted and paged by the service.

import { siteHref } from "../address.js";
import { apiUrl, get } from "../api.js";
import { h } from "../dom.js";
import { ago, counted, NOTHING, number, percent } from "../format.js";
import { choice, fleetPartChoices } from "../parts/controls.js";
import { badge, dot, pageHeading } from "../parts/figures.js";
import { pager, table } from "../parts/table.js";

const PAGE_SIZE = 50;
const STATUSES = [
  ["", "Any status"],
  ["online", "Online"],
  ["silent", "Silent"],
  ["alerting", "With open alerts"],
  ["controlled", "Enrolled for control"],
];

const COLUMNS = [
  {
    label: "Site",
    sort: "name",
    cell: (row) => [
      h("a", { href: siteHref(row.site) }, row.name || row.site),
      row.name && h("span.muted.small.wide-only", ` ${row.site}`),
    ],
  },
  { label: "Group", sort: "group", style: "wide-only", cell: (row) => row.group },
  { label: "Feeder", sort: "feeder", style: "wide-only", cell: (row) => row.feeder || NOTHING },
  {
    label: "Control",
    style: "wide-only",
    cell: (row) => (row.control ? badge("Enrolled", "info") : NOTHING),
  },
  {
    label: "Last reading",
    sort: "last_reading_s",
    style: "unbroken",
    cell: (row) => [
      dot(row.online ? "good" : "critical"),
      " ",
      ago(row.last_reading_s),
      !row.online && h("span.wide-only", " (silent)"),
    ],
  },
  {
    label: "Grid, kW",
    sort: "grid_kw",
    style: "number",
    cell: (row) => h(row.online ? "span" : "span.muted", number(row.grid_kw, 2)),
  },
  {
    label: "Measured",
    sort: "measured_fraction",
    style: "number.wide-only",
    cell: (row) => percent(row.measured_fraction),
  },
  {
    label: "Has a car",
    sort: "car_probability",
    style: "number.wide-only",
    cell: (row) => percent(row.car_probability),
  },
  {
    label: "Alerts",
    sort: "open_alerts",
    style: "number",
    cell: (row) => (row.open_alerts ? badge(row.open_alerts, row.worst_severity) : NOTHING),
  },
];

export function sitesPage(page) {
  const filter = (changes) => page.setQuery({ ...changes, offset: null });
  const wanted = () => ({ ...page.query, sort: page.query.sort ?? "name" });
  const count = h("span", "\u00a0");
  const exportLink = h("a.button", { download: true }, "Export CSV");

  const list = page.panel({
    load: () => get("sites", { ...wanted(), limit: PAGE_SIZE }),
    show: (answer) => {
      const { q, status, group, feeder, sort, descending, offset = 0 } = wanted();
      const isFiltered = Boolean(q || status || group || feeder);
      count.textContent = counted(answer.total, "site") + (isFiltered ? " found" : "");
      exportLink.href = apiUrl("exports/sites.csv", wanted());
      if (!answer.total)
        return isFiltered ? "No site matches." : "No sites yet. A site appears with its first reading.";
      const onSort = (by, down) => filter({ sort: by, descending: down ? "true" : null });
      return [
        table(COLUMNS, answer.items, { sort, descending: descending === "true", onSort }),
        pager(answer, Number(offset), PAGE_SIZE, (to) => page.setQuery({ offset: to || null })),
      ];
    },
  });
  const status = choice("Status", STATUSES, page.query.status, (value) => filter({ status: value }));
  return [
    pageHeading("Sites", h("span", { role: "status" }, count), exportLink),
    h(
      ".row",
      searchBox(page, (q) => filter({ q })),
      status,
      fleetPartChoices(page),
    ),
    list,
  ];
}

function searchBox(page, onSearch) {
  let timer;
  const oninput = () => {
    clearTimeout(timer);
    timer = setTimeout(() => page.signal.aborted || onSearch(box.value), 180);
  };
  const label = "Search by id or name";
  const box = h("input", {
    type: "search",
    "aria-label": label,
    placeholder: label,
    maxlength: 128,
    value: page.query.q,
    oninput,
  });
  return box;
}
