// The Fleet page: a summary of the fleet's health, power and alerts.

import { pageHref } from "../address.js";
import { apiUrl, get } from "../api.js";
import { h } from "../dom.js";
import { ago, counted, NOTHING, number, percent, power, powerParts } from "../format.js";
import { briefAlerts } from "../parts/alert_list.js";
import { confirmDialog, choice, field, fleetPartChoices } from "../parts/controls.js";
import { dot, meter, pageHeading, stats } from "../parts/figures.js";
import { DAY_S, service } from "../service.js";
import { sessionsPanel, setpointsPanel } from "./fleet_activity.js";
import { fleetCharts, partOf, SPANS } from "./fleet_charts.js";

const NEAR_LIMIT = 0.9;
const FEW_SILENT = 0.02;
const FEEDERS_SHOWN = 5;

export function fleetPage(page) {
  const charts = fleetCharts(page);
  const exportButton = h("button", { onclick: () => exportDialog(page) }, "Export");
  return [
    pageHeading("Fleet", `Times are in ${service.zone}`, fleetPartChoices(page), exportButton),
    overview(page),
    charts.grid,
    alerts(page),
    charts.loadAndSolar,
    feeders(page),
    charts.charging,
    charts.flexibility,
    sessionsPanel(page),
    setpointsPanel(page),
    charts.profile,
  ];
}

function overview(page) {
  return page.panel({
    bare: true,
    everyS: 2,
    load: () => Promise.all([get("fleet", partOf(page)), get("feeders", { limit: 1000 })]),
    show: ([fleet, { items }]) => {
      const shownFeeders = items.filter(({ feeder }) => !page.query.feeder || feeder === page.query.feeder);
      return [verdict(page, fleet, shownFeeders), headlines(fleet)];
    },
  });
}

/** List the fleet's problems, each with its tone, its text and a link to the details. */
function concerns(page, fleet, feederList) {
  const part = partOf(page);
  const open = (severity) =>
    fleet.alerts.reduce((sum, one) => sum + (one.severity === severity ? one.open : 0), 0);
  const silent = fleet.sites - fleet.sites_online;
  const over = feederList.filter((one) => one.over_limit);
  const near = feederList.filter((one) => !one.over_limit && one.loading_fraction >= NEAR_LIMIT);
  const feederHref = (list) => pageHref("", { feeder: list[0]?.feeder });
  const alertsHref = (severity) => pageHref("alerts", { ...part, severity });
  const silence =
    silent > fleet.sites / 2 ? "critical" : silent > FEW_SILENT * fleet.sites ? "warning" : "good";
  return [
    ["critical", over.length, "feeder", " over limit", feederHref(over)],
    ["critical", open("critical"), "critical alert", "", alertsHref("critical")],
    ["critical", fleet.stalled_partitions, "partition", " stalled", null],
    ["warning", near.length, "feeder", " near limit", feederHref(near)],
    ["warning", open("warning"), "warning", "", alertsHref("warning")],
    [silence, silent, "site", " silent", pageHref("sites", { ...part, status: "silent" })],
    [
      "good",
      fleet.dead_letters_last_day,
      "message",
      " refused in the last day",
      pageHref("alerts", { state: "refused" }),
    ],
  ]
    .filter(([, count]) => count)
    .map(([tone, count, noun, rest, href]) => ({ tone, text: counted(count, noun) + rest, href }));
}

function verdict(page, fleet, feederList) {
  const line = (tone, title, ...rest) => h(`.verdict.${tone}`, h("strong", dot(tone), title), rest);
  if (!fleet.sites) {
    return line(
      "info",
      "No sites yet",
      h("span", "A site appears with its first reading, from an edge agent or the API."),
    );
  }
  if (fleet.as_of_s === null) return line("info", "Waiting for the first fleet figures");
  if (service.now_s - fleet.as_of_s > 900) {
    return line(
      "warning",
      "Figures are out of date",
      h("span", `They were last worked out ${ago(fleet.as_of_s)}.`),
    );
  }
  const found = concerns(page, fleet, feederList);
  const tone = ["critical", "warning"].find((worst) => found.some((one) => one.tone === worst)) ?? "good";
  const title = { critical: "Act now", warning: "Needs attention", good: "All is well" }[tone];
  const links = found.map(({ text, href }) => (href ? h("a", { href }, text) : h("span", text)));
  return line(
    tone,
    title,
    links.length ? links : h("span", "Every site is reporting, and nothing needs you."),
  );
}

function headlines(fleet) {
  const flow = (label, colour, kw, note) => {
    const [value, unit] = fleet.sites_online ? powerParts(kw) : [NOTHING];
    return { label, colour, value, unit, note: fleet.sites_online ? note : "no site is online" };
  };
  const direction = (kw, positive, negative) =>
    Math.abs(kw) < 0.005 ? "idle" : kw > 0 ? positive : negative;
  const solarShare = fleet.load_kw > 0 && `${percent(Math.max(fleet.solar_kw, 0) / fleet.load_kw)} of load`;
  return stats([
    flow("Grid", "grid", fleet.grid_kw, direction(fleet.grid_kw, "importing", "exporting")),
    flow("Load", "load", fleet.load_kw, `${power(fleet.load_kw / fleet.sites_online)} a site`),
    flow("Solar", "solar", fleet.solar_kw, solarShare),
    flow("Batteries", "battery", fleet.battery_kw, direction(fleet.battery_kw, "discharging", "charging")),
    flow("EV charging", "ev", fleet.ev_kw, counted(fleet.cars_charging, "car")),
    {
      label: "Sites online",
      value: number(fleet.sites_online, 0),
      unit: `of ${number(fleet.sites, 0)}`,
      note: fleet.sites > 0 && `${percent(fleet.sites_online / fleet.sites)} reporting`,
    },
    { label: "Data quality", value: percent(fleet.measured_fraction, 1), note: "measured, last day" },
  ]);
}

function alerts(page) {
  return page.panel({
    title: "Open alerts",
    width: "third",
    everyS: 3,
    load: () => get("alerts", { ...partOf(page), limit: 4 }),
    show: ({ items, total }) => {
      if (!total) return "No alert is open.";
      return [
        briefAlerts(items),
        h("a", { href: pageHref("alerts", partOf(page)) }, `See ${counted(total, "alert")}`),
      ];
    },
  });
}

function feeders(page) {
  const row = (one) => {
    const limitKw = one.grid_kw < 0 ? one.export_limit_kw : one.import_limit_kw;
    const tone = one.over_limit ? "critical" : one.loading_fraction >= NEAR_LIMIT ? "warning" : "good";
    const flow =
      one.grid_kw === null
        ? "No readings"
        : `${power(Math.abs(one.grid_kw))} ${one.grid_kw < 0 ? "export" : "import"}`;
    const limit = limitKw === null ? ", no limit set" : ` of ${power(limitKw)}`;
    const share = one.over_limit ? "Over limit" : percent(one.loading_fraction);
    return h(
      "li.feeder",
      h(".heading", h("a", { href: pageHref("", { feeder: one.feeder }) }, one.feeder), h("b", share)),
      meter(one.over_limit ? 1 : (one.loading_fraction ?? 0), tone, `Loading of ${one.feeder}`),
      h("p.muted.small", `${flow}${limit} · ${one.sites_online} of ${counted(one.sites, "site")} online`),
    );
  };
  let limit = FEEDERS_SHOWN;
  const showAll = () => {
    limit = 1000;
    panel.refresh();
  };
  const panel = page.panel({
    title: "Feeders",
    hint: "The sum of their online sites, against the limit",
    width: "third",
    everyS: 3,
    load: () => get("feeders", { limit }),
    show: ({ items, total }) => {
      if (!total) return "No site names a feeder in its settings.";
      const more = total > items.length && limit === FEEDERS_SHOWN;
      return [h("ul.stack", items.map(row)), more && h("button", { onclick: showAll }, `Show all ${total}`)];
    },
  });
  return panel;
}

function exportDialog(page) {
  const contents = [
    ["load", "Half-hourly totals"],
    ["unnamed", "Every site’s intervals, without site ids"],
    ["named", "Every site’s intervals, with site ids"],
  ];
  const what = choice("Contents", contents, "load", () => {});
  const days = choice("Span", [...SPANS, ["365", "A year"]], "7", () => {});
  confirmDialog({
    title: "Export as CSV",
    content: [field("Contents", what), field("Span", days)],
    verb: "Download",
    action: () => {
      const query = { ...partOf(page), start: service.now_s - days.value * DAY_S };
      const href =
        what.value === "load"
          ? apiUrl("exports/load.csv", query)
          : apiUrl("exports/intervals.csv", { ...query, site_ids: what.value === "named" });
      h("a", { href, download: true }).click();
    },
  });
}
