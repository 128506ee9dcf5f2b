// A site's page: its alerts first, then its measurements, forecast and plan.

import { pageHref } from "../address.js";
import { apiUrl, get, send, sitePath } from "../api.js";
import { fill, h } from "../dom.js";
import {
  ago,
  counted,
  duration,
  energy,
  NOTHING,
  number,
  percent,
  power,
  sentence,
  withUnit,
  words,
} from "../format.js";
import { fullAlerts } from "../parts/alert_list.js";
import { confirmDialog, field } from "../parts/controls.js";
import { badge, facts, pageHeading, stats } from "../parts/figures.js";
import { canOperate } from "../service.js";
import { billPanel } from "./site/bill.js";
import { channelsPanel } from "./site/channels.js";
import { deviceSafety } from "./site/devices.js";
import { evPanel, forecastPanel, profilePanel, weatherPanel } from "./site/models.js";
import { planPanel, setpointsPanel } from "./site/plan.js";

const HOT_WATER_TARIFFS = {
  day: "day rate",
  night: "night rate",
  night_and_afternoon: "night rate with afternoon boost",
};

export function sitePage(page) {
  const top = h(".stack", { "aria-busy": "true" }, h(".state.loading"));
  const details = h("");
  const safety = h("");
  const safetyCard = h(
    "section.card",
    { "aria-label": "Device safety" },
    h(".heading", h("h2", "Device safety")),
    safety,
  );
  let hasPanels = false;

  const onData = (site) => {
    document.title = `${site.name || site.site} · Wattshed`;
    top.removeAttribute("aria-busy");
    fill(top, heading(site), headlines(site));
    fill(details, detailsOf(site));
    const unsafe = deviceSafety(site);
    fill(safety, unsafe);
    safetyCard.hidden = !unsafe;
    // The panels need the site's zone and devices, so they are built after the site has first loaded.
    if (!hasPanels) top.after(...panels(page, site, details, safetyCard).filter(Boolean));
    hasPanels = true;
  };
  const onError = (error) => {
    if (hasPanels && error.status !== 404) return;
    top.removeAttribute("aria-busy");
    while (top.nextSibling) top.nextSibling.remove();
    hasPanels = false;
    const title = error.status === 404 ? "No such site" : "This site cannot be shown";
    fill(
      top,
      h(
        ".card.state",
        h("h1", title),
        h("p", `${sentence(error.message)}.`),
        h("a", { href: "#/sites" }, "All sites"),
      ),
    );
  };
  page.poll({ load: () => get(sitePath(page.id)), everyS: 3, onData, onError });
  return top;
}

function panels(page, site, details, safetyCard) {
  const hasDevices = ["battery", "hot_water", "car", "solar"].some((device) => site.settings[device]);
  return [
    alertsPanel(page, site),
    safetyCard,
    channelsPanel(page, site),
    hasDevices && planPanel(page, site),
    hasDevices && setpointsPanel(page, site),
    forecastPanel(page, site),
    profilePanel(page, site),
    weatherPanel(page, site),
    evPanel(page, site),
    billPanel(page, site),
    h("section.card.half", { "aria-label": "Details" }, h(".heading", h("h2", "Details")), details),
  ];
}

function heading(site) {
  const part = (name) =>
    site[name] && [h("a", { href: pageHref("sites", { [name]: site[name] }) }, site[name]), " · "];
  const note = [site.name && `${site.site} · `, part("group"), part("feeder"), `Times are in ${site.zone}`];
  return pageHeading(
    site.name || site.site,
    note,
    rebuildBadge(site.rebuild),
    badge(site.online ? "Online" : "Silent", site.online ? "good" : "critical"),
    badge(site.control ? "Enrolled for control" : "Advisory only", site.control ? "info" : "neutral"),
    h("a.button", { href: apiUrl(sitePath(site.site, "export.zip")), download: true }, "Export"),
    canOperate() && h("button.danger", { onclick: () => eraseDialog(site) }, "Erase"),
  );
}

function rebuildBadge({ state, fraction }) {
  if (state === "up_to_date" || state === "failed") return null; // A failure has an alert.
  return badge(state === "running" ? `Learning history: ${percent(fraction)}` : "Waiting to learn history", "info");
}

function headlines(site) {
  const device = (kind) => site.devices.findLast((state) => state.device === kind);
  const [battery, tank] = [device("battery"), device("hot_water")];
  const chargerKw = site.car_probability >= 0.5 && site.summary?.charger_kw;
  return stats([
    {
      label: "Grid",
      colour: "grid",
      value: number(site.grid_kw),
      unit: site.grid_kw !== null && "kW",
      note: `last reading ${ago(site.last_reading_s)}`,
    },
    battery?.charge_fraction != null && {
      label: "Battery",
      colour: "battery",
      value: percent(battery.charge_fraction),
      note: `charged, ${ago(battery.at_s)}`,
    },
    tank?.temp_c != null && {
      label: "Hot water",
      colour: "hot-water",
      value: number(tank.temp_c, 0),
      unit: "°C",
      note: ago(tank.at_s),
    },
    {
      label: "Has a car",
      colour: "ev",
      value: percent(site.car_probability),
      note: chargerKw ? `chance; charges at ${power(chargerKw)}` : "chance",
    },
    { label: "Data quality", value: percent(site.measured_fraction), note: "measured, last day" },
    { label: "History", value: site.summary?.days_learned ?? NOTHING, unit: "days", note: "learned from" },
  ]);
}

function alertsPanel(page, site) {
  const panel = page.panel({
    title: "Open alerts",
    controls: h("a", { href: pageHref("alerts", { site: site.site, state: "cleared" }) }, "History"),
    everyS: 3,
    load: () => get("alerts", { site: site.site }),
    show: ({ items }) => {
      panel.hidden = !items.length;
      return fullAlerts(page, items, site.zone, { withSite: false });
    },
  });
  panel.hidden = !site.open_alerts;
  return panel;
}

function detailsOf({ site, settings, summary, edge, step_s: stepS }) {
  const { battery, hot_water: tank, car, solar } = settings;
  const hotWater = [
    summary?.hot_water_type && words(summary.hot_water_type),
    HOT_WATER_TARIFFS[summary?.hot_water_tariff],
  ];
  return facts([
    ["Reading interval", stepS && duration(stepS)],
    [
      "Edge agent",
      edge &&
        `${edge.online ? "Connected" : "Disconnected"}, ${counted(edge.spool_depth, "reading")} waiting`,
    ],
    ["Occupants", settings.occupants],
    ["Solar", solar && power(solar.capacity_kw) + (solar.curtailable ? ", curtailable" : "")],
    ["Battery", battery && `${energy(battery.capacity_kwh)}, ${power(battery.power_kw)}`],
    ["Hot-water tank", tank && `${withUnit(tank.volume_l, "L", 0)}, ${power(tank.power_kw)}`],
    ["Hot water, as recognised", hotWater.filter(Boolean).join(", ")],
    ["Car charger", car && power(car.max_power_kw)],
    ["Import limit", settings.import_limit_kw !== null && power(settings.import_limit_kw)],
    ["Export limit", settings.export_limit_kw !== null && power(settings.export_limit_kw)],
    ["Dispatch", settings.dispatch_opt_out && "Opted out"],
    ["Past alerts", h("a", { href: pageHref("alerts", { site, state: "cleared" }) }, "History")],
  ]);
}

function eraseDialog({ site, name }) {
  const typed = h("input", { autocomplete: "off", required: true });
  confirmDialog({
    title: `Erase ${name || site}`,
    content: [
      h(
        "p",
        "Its readings, models, settings and alerts are deleted for good. If its monitor is still sending, it will return as a new site.",
      ),
      field(`Type its id, ${site}, to confirm`, typed),
    ],
    verb: "Erase for good",
    danger: true,
    action: async () => {
      if (typed.value !== site) throw new Error("that is not this site’s id");
      await send("DELETE", sitePath(site));
      location.hash = "#/sites";
    },
  });
}
