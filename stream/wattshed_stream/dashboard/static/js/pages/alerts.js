// Open alerts, their history, and the messages that were refused.

import { siteHref } from "../address.js";
import { apiUrl, get } from "../api.js";
import { h } from "../dom.js";
import { moment, sentence, words } from "../format.js";
import { fullAlerts } from "../parts/alert_list.js";
import { choice, fleetPartChoices, segments } from "../parts/controls.js";
import { pageHeading } from "../parts/figures.js";
import { pager, table } from "../parts/table.js";
import { service } from "../service.js";

const PAGE_SIZE = 25;
const STATES = [
  ["open", "Open"],
  ["unacknowledged", "Unacknowledged"],
  ["cleared", "History"],
  ["refused", "Refused"],
];
const SEVERITIES = [
  ["", "Any severity"],
  ["critical", "Critical"],
  ["warning", "Warning"],
  ["info", "Info"],
];
const NONE = {
  open: "No alert is open.",
  unacknowledged: "No alert is waiting to be acknowledged.",
  cleared: "No alert has cleared yet.",
  refused: "No message has been refused.",
};

const REFUSED_COLUMNS = [
  { label: "When", cell: (letter) => moment(letter.at_s, service.zone) },
  { label: "From", cell: ({ site, origin }) => (site ? h("a", { href: siteHref(site) }, site) : origin) },
  {
    label: "Reason",
    cell: (letter) => [
      h("b", words(letter.cause)),
      " ",
      sentence(letter.reason),
      h("pre.muted.small", letter.payload.slice(0, 300)),
    ],
  },
];

export function alertsPage(page) {
  const filter = (changes) => page.setQuery({ ...changes, offset: null });
  const state = () => (Object.hasOwn(NONE, page.query.state) ? page.query.state : "open");
  const exportLink = h("a.button", { download: true }, "Export CSV");
  const severity = choice("Severity", SEVERITIES, page.query.severity, (value) =>
    filter({ severity: value }),
  );
  const filters = h(".row", severity, fleetPartChoices(page));

  const list = page.panel({
    everyS: 3,
    load: () =>
      get(state() === "refused" ? "dead-letters" : "alerts", {
        ...page.query,
        state: state(),
        limit: PAGE_SIZE,
      }),
    show: (answer) => {
      const isRefused = state() === "refused";
      filters.hidden = exportLink.hidden = isRefused;
      exportLink.href = apiUrl("exports/alerts.csv", page.query);
      const isFiltered =
        !isRefused && ["severity", "group", "feeder", "site"].some((name) => page.query[name]);
      if (!answer.total) return isFiltered ? "No alert matches." : NONE[state()];
      return [
        isRefused ? table(REFUSED_COLUMNS, answer.items) : fullAlerts(page, answer.items, service.zone),
        pager(answer, Number(page.query.offset ?? 0), PAGE_SIZE, (to) =>
          page.setQuery({ offset: to || null }),
        ),
      ];
    },
  });
  const ofSite = page.query.site && [h("a", { href: siteHref(page.query.site) }, page.query.site), " · "];
  return [
    pageHeading("Alerts", [ofSite, `Times are in ${service.zone}`], exportLink),
    h(
      ".row",
      segments("State", STATES, state(), (value) => filter({ state: value })),
      filters,
    ),
    list,
  ];
}
