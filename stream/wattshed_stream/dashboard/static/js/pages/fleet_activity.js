// The Fleet page's lists of the newest charging sessions and setpoints.

import { siteHref } from "../address.js";
import { get } from "../api.js";
import { h } from "../dom.js";
import { ago, number, sentence, words } from "../format.js";
import { badge } from "../parts/figures.js";
import { table } from "../parts/table.js";
import { partOf } from "./fleet_charts.js";
import { isCharging } from "./site/models.js";

const siteLink = (site, name) => h("a", { href: siteHref(site) }, name || site);

export function sessionsPanel(page) {
  const columns = [
    {
      label: "Site",
      cell: ({ session, site_name: name }) => [
        siteLink(session.site, name),
        isCharging(session) && [" ", badge("Charging", "good")],
      ],
    },
    { label: "Started", style: "number", cell: ({ session }) => ago(session.start_s) },
    { label: "kW", style: "number", cell: ({ session }) => number(session.power_kw, 1) },
    { label: "kWh", style: "number", cell: ({ session }) => number(session.energy_kwh, 1) },
  ];
  return page.panel({
    title: "Latest EV sessions",
    width: "half",
    load: () => get("fleet/ev-sessions", { ...partOf(page), limit: 6 }),
    show: (found) => (found.length ? table(columns, found) : "No charging has been found this week."),
  });
}

function oneADevice(found) {
  const deviceOf = ({ setpoint }) => `${setpoint.device} ${setpoint.site}`;
  const newest = ({ setpoint: one }, { setpoint: other }) =>
    other.issued_s - one.issued_s || other.revision - one.revision;
  const sorted = found.toSorted(newest);
  return sorted.filter((one) => one === sorted.find((other) => deviceOf(other) === deviceOf(one)));
}

export function setpointsPanel(page) {
  const item = ({ setpoint, site_name: name }) => {
    const title = [h("h3", words(setpoint.device)), siteLink(setpoint.site, name)];
    const reason = `${sentence(ago(setpoint.issued_s))} · ${setpoint.reason}`;
    return h(
      "li",
      h(
        `.about.${setpoint.advisory ? "neutral" : "info"}`,
        h(".row", title, setpoint.advisory && badge("Advice")),
        h("p.cause.muted.small", { title: setpoint.reason }, reason),
      ),
    );
  };
  return page.panel({
    title: "Latest setpoints",
    width: "half",
    load: () => get("fleet/setpoints", { ...partOf(page), limit: 20 }),
    show: (found) =>
      found.length ? h("ul.alerts.brief", oneADevice(found).slice(0, 4).map(item)) : "None in the last day.",
  });
}
