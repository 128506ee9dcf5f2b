// Lists of alerts, in a compact form and in full.

import { siteHref } from "../address.js";
import { send } from "../api.js";
import { h } from "../dom.js";
import { ago, duration, moment, sentence, words } from "../format.js";
import { canOperate } from "../service.js";
import { confirmDialog, field } from "./controls.js";
import { badge } from "./figures.js";

const titleOf = (alert) => words(alert.kind) + (alert.subject && ` (${alert.subject})`);
const toneOf = (alert) => (alert.cleared_s === null ? alert.severity : "neutral");

function siteLink(alert) {
  return (
    alert.site &&
    h("a", { href: siteHref(alert.site, { at: alert.raised_s }) }, alert.site_name || alert.site)
  );
}

/** A compact list with two lines for each alert, for the Fleet page. */
export function briefAlerts(alerts) {
  const items = alerts.map((alert) =>
    h(
      "li",
      h(
        `.about.${toneOf(alert)}`,
        h(
          ".row",
          h("h3", words(alert.kind)),
          siteLink(alert),
          alert.severity === "critical" && badge("Critical", "critical"),
        ),
        h("p.cause.muted.small", { title: alert.cause }, `${sentence(ago(alert.raised_s))} · ${alert.cause}`),
      ),
    ),
  );
  return h("ul.alerts.brief", items);
}

/** Alerts with their cause, what to do, and a way to acknowledge them. */
export function fullAlerts(page, alerts, zone, { withSite = true } = {}) {
  const items = alerts.map((alert) => {
    const isWaiting = alert.cleared_s === null && alert.acknowledged_s === null;
    const attributes = { "data-key": alert.id, onclick: () => acknowledge(page, alert) };
    return h(
      "li",
      h(
        `.about.${toneOf(alert)}`,
        h(
          ".row",
          h("strong", titleOf(alert)),
          withSite && siteLink(alert),
          badge(words(alert.severity), toneOf(alert)),
        ),
        h("p", sentence(alert.cause)),
        h("p", h("span.muted", "What to do: "), alert.advice),
        h("p.muted.small", story(alert, zone)),
      ),
      isWaiting && canOperate() && h("button", attributes, "Acknowledge"),
    );
  });
  return h("ul.alerts", items);
}

function story(alert, zone) {
  const parts = [`Raised ${moment(alert.raised_s, zone)} (${ago(alert.raised_s)})`];
  if (alert.acknowledged_s !== null) {
    parts.push(
      `Acknowledged by ${alert.acknowledged_by} ${ago(alert.acknowledged_s)}${alert.note && `: “${alert.note}”`}`,
    );
  }
  if (alert.cleared_s !== null) parts.push(`Cleared after ${duration(alert.cleared_s - alert.raised_s)}`);
  return parts.join(" · ");
}

function acknowledge(page, alert) {
  const note = h("textarea", { rows: 3, maxlength: 1000 });
  confirmDialog({
    title: `Acknowledge “${titleOf(alert)}”`,
    content: [h("p.muted", "The alert stays open until its cause is gone."), field("Note (optional)", note)],
    verb: "Acknowledge",
    action: async () => {
      await send("POST", `alerts/${encodeURIComponent(alert.id)}/acknowledge`, { note: note.value });
      page.refresh();
    },
  });
}
