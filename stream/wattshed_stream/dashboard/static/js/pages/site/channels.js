// A chart of each channel's power, which marks the periods that were not measured.

import { apiUrl, get, sitePath } from "../../api.js";
import { h } from "../../dom.js";
import { words } from "../../format.js";
import { Chart, regular } from "../../parts/chart.js";
import { segments } from "../../parts/controls.js";
import { DAY_S, service } from "../../service.js";

const SPANS = [
  ["1", "Day"],
  ["3", "3 days"],
  ["7", "Week"],
  ["30", "Month"],
];
const ROLE_COLOURS = {
  grid: "grid",
  grid_import: "grid",
  solar: "solar",
  battery: "battery",
  ev: "ev",
  hot_water: "hot-water",
  controlled_load: "hot-water",
  hvac: "hvac",
};
const SPARE_COLOURS = ["other", "spare", "load", "hvac", "battery", "hot-water", "ev"];
const QUALITY_SHADES = [
  { quality: "imputed", label: "Imputed", colour: "muted", hatched: true },
  { quality: "estimated", label: "Estimated by the provider", colour: "info", hatched: true },
  { quality: "missing", label: "Missing", colour: "critical" },
];

export function channelsPanel(page, site) {
  const chart = new Chart(page, { label: "Power by channel", unit: "kW", zone: site.zone, height: 300 });
  const alertS = Number(page.query.at) || null;
  // When opened from an alert, choose a span that includes the time at which it was raised.
  const wantedS =
    service.now_s - Math.min(alertS ?? Infinity, site.last_reading_s ?? Infinity, service.now_s) + DAY_S / 4;
  let days = (SPANS.find(([count]) => count * DAY_S >= wantedS) ?? SPANS.at(-1))[0];
  let daysBack = 0;

  const move = (toDays, toDaysBack) => {
    [days, daysBack] = [toDays, Math.max(toDaysBack, 0)];
    later.disabled = !daysBack;
    panel.refresh();
  };
  const earlier = h(
    "button",
    { "aria-label": "Earlier", onclick: () => move(days, daysBack + Number(days)) },
    "‹",
  );
  const later = h(
    "button",
    { "aria-label": "Later", disabled: true, onclick: () => move(days, daysBack - days) },
    "›",
  );
  const csv = h("a.button", { download: true }, "CSV");

  const panel = page.panel({
    title: "Channels",
    hint: "Mean power. Grid is positive on import, and a battery on discharge",
    controls: [segments("Span", SPANS, days, (value) => move(value, daysBack)), earlier, later, csv],
    load: async () => {
      const end = service.now_s - daysBack * DAY_S;
      const span = { start: end - days * DAY_S, end };
      const sessionSpan = { start: span.start - DAY_S, end, limit: 1000 };
      const answers = [
        get(sitePath(site.site, "power"), span),
        get(sitePath(site.site, "ev-sessions"), sessionSpan),
      ];
      return [span, ...(await Promise.all(answers))];
    },
    show: ([span, measured, sessions]) => {
      csv.href = apiUrl(sitePath(site.site, "intervals.csv"), span);
      if (!measured.channels.length) return "There are no readings in this span.";
      const charging = sessions.items
        .filter((one) => one.end_s > span.start)
        .map((one) => [one.start_s, one.end_s]);
      return chart.update({
        series: channelSeries(measured),
        shades: [...qualityShades(measured), { label: "Car charging", colour: "ev", spans: charging }],
        marks: alertS ? [{ label: "alert raised", x: alertS, colour: "critical" }] : [],
        range: [span.start, span.end],
      });
    },
  });
  return panel;
}

function channelSeries({ start_s: startS, step_s: step, channels }) {
  const taken = new Set();
  const ownColours = new Set(channels.map(({ role }) => ROLE_COLOURS[role]));
  const spares = SPARE_COLOURS.filter((colour) => !ownColours.has(colour));
  const series = channels.map(({ channel, role, power_kw: y }) => {
    const own = ROLE_COLOURS[role];
    const colour = own && !taken.has(own) ? own : (spares.shift() ?? own ?? "other");
    taken.add(colour);
    const label = channel === role ? words(role) : role === "other" ? channel : `${channel} (${words(role)})`;
    return { label, colour, x: regular(startS, step, y), step, y, kind: role === "solar" ? "area" : "line" };
  });
  // The grid is drawn last, on top.
  return series.sort((one, other) => (one.colour === "grid") - (other.colour === "grid"));
}

function qualityShades({ start_s: startS, step_s: step, channels }) {
  // A channel with nothing at all in the span would otherwise paint the whole chart as missing.
  const inUse = channels.filter((one) => one.power_kw.some((kw) => kw !== null));
  return QUALITY_SHADES.map((shade) => {
    const spans = [];
    channels[0].qualities.forEach((_, index) => {
      if (!inUse.some((one) => one.qualities[index] === shade.quality)) return;
      const fromS = startS + index * step;
      if (spans.at(-1)?.[1] === fromS) spans.at(-1)[1] += step;
      else spans.push([fromS, fromS + step]);
    });
    return { ...shade, spans };
  });
}
