// The fleet's power over time, beside what was forecast.

import { get } from "../api.js";
import { h } from "../dom.js";
import { counted, monthName } from "../format.js";
import { Chart } from "../parts/chart.js";
import { choice, segments } from "../parts/controls.js";
import { END_USES, profileChart } from "../parts/profile_chart.js";
import { DAY_S, HOUR_S, service } from "../service.js";

export const SPANS = [
  ["1", "Day"],
  ["7", "Week"],
  ["30", "Month"],
];
const NO_LOAD = "The first half hour of readings has not been summed yet.";

export const partOf = ({ query }) => ({ group: query.group, feeder: query.feeder });

export function fleetCharts(page) {
  const history = historyLoader(page);
  const timePanel = ({ height, figure, ...options }) => {
    const chart = new Chart(page, { label: options.title, unit: "kW", zone: service.zone, height });
    const show = (data) => {
      if (!data.load.starts_s.length && !data.forecast.starts_s.length) return NO_LOAD;
      const measured = { x: data.load.starts_s, step: data.load.durations_s[0] };
      const forecast = { x: data.forecast.starts_s, step: HOUR_S, dashed: true };
      const marks = [{ label: "now", x: service.now_s }];
      return chart.update({ marks, range: data.range, ...figure(data, measured, forecast) });
    };
    return page.panel({ ...options, load: history, show });
  };
  return {
    grid: timePanel({
      title: "Grid against forecast",
      hint: "Net import. The forecast is without batteries or control; its band is p10 to p90",
      controls: segments("Span", SPANS, page.query.days ?? "1", (days) => page.setQuery({ days })),
      width: "two-thirds",
      height: 260,
      figure: ({ load, forecast: { grid }, feeder }, measured, forecast) => ({
        series: [
          load.battery_kw.some(Boolean) && {
            ...measured,
            label: "Without batteries",
            colour: "line-strong",
            y: load.grid_kw.map((kw, index) => kw + load.battery_kw[index]),
          },
          { ...measured, label: "Measured", colour: "grid", y: load.grid_kw },
          { ...forecast, label: "Forecast", colour: "grid", y: grid.mean, low: grid.p10, high: grid.p90 },
        ],
        limits: limitsOf(feeder),
      }),
    }),
    loadAndSolar: timePanel({
      title: "Load and solar",
      hint: "The load forecast leaves out cars and metered hot water",
      width: "two-thirds",
      figure: ({ load, forecast: { load_kwh: loadKw, solar_kwh: solarKw } }, measured, forecast) => ({
        series: [
          { ...measured, label: "Load", colour: "load", y: load.load_kw },
          { ...forecast, label: "Load forecast", colour: "load", y: loadKw },
          { ...measured, label: "Solar", colour: "solar", kind: "area", y: load.solar_kw },
          { ...forecast, label: "Solar forecast", colour: "solar", y: solarKw },
        ],
      }),
    }),
    charging: timePanel({
      title: "Charging",
      hint: "Cars, metered or detected, and batteries (negative while charging)",
      width: "half",
      height: 200,
      figure: ({ load, range }, measured) => ({
        series: [
          { ...measured, label: "Cars", colour: "ev", kind: "area", y: load.ev_kw },
          { ...measured, label: "Batteries", colour: "battery", y: load.battery_kw },
        ],
        marks: [],
        range: [range[0], service.now_s],
      }),
    }),
    flexibility: flexibility(page),
    profile: profile(page),
  };
}

function limitsOf(feeder) {
  return [
    feeder?.import_limit_kw != null && { label: "import limit", y: feeder.import_limit_kw },
    feeder?.export_limit_kw != null && { label: "export limit", y: -feeder.export_limit_kw },
  ].filter(Boolean);
}

/** Three charts use the same data, so calls that are made together share their requests. */
function historyLoader(page) {
  let shared = { key: "", untilMs: 0 };
  const fetchHistory = async () => {
    const days = Number(page.query.days) || 1;
    const range = [service.now_s - days * DAY_S, service.now_s + DAY_S];
    const query = { ...partOf(page), start: range[0] - HOUR_S, end: range[1] + HOUR_S };
    const [load, forecast, feeders] = await Promise.all([
      get("fleet/load", query),
      get("fleet/forecast", query),
      query.feeder && !query.group ? get("feeders", { limit: 1000 }) : { items: [] },
    ]);
    const feeder = feeders.items.find((one) => one.feeder === query.feeder);
    return { load: withoutUnfinished(load), forecast, feeder, range };
  };
  return () => {
    const key = JSON.stringify(page.query);
    if (key !== shared.key || performance.now() > shared.untilMs) {
      shared = { key, untilMs: performance.now() + 1000, answer: fetchHistory() };
    }
    return shared.answer;
  };
}

/** Leave out a half hour whose readings are still arriving, because it would look like a drop in load. */
function withoutUnfinished(load) {
  const isFresh = service.now_s - load.starts_s.at(-1) < 2 * load.durations_s.at(-1);
  if (!isFresh || !(load.sites.at(-1) < 0.95 * load.sites.at(-2))) return load;
  return Object.fromEntries(Object.entries(load).map(([name, values]) => [name, values.slice(0, -1)]));
}

function flexibility(page) {
  const chart = new Chart(page, { label: "Flexibility", unit: "kW", zone: service.zone, height: 200 });
  return page.panel({
    title: "Flexibility",
    hint: "How far enrolled sites could move their import, in any one half hour",
    width: "half",
    everyS: 10,
    load: () => get("fleet/flexibility", partOf(page)),
    show: (offer) => {
      if (!offer.starts_s.length) return "No site that is enrolled for control has a current plan.";
      const shared = { x: offer.starts_s, step: offer.step_s, kind: "area" };
      const firm = { ...shared, kind: "line", dashed: true };
      const series = [
        { ...shared, label: "Could raise", colour: "hvac", y: offer.raise_kw },
        { ...shared, label: "Could lower", colour: "battery", y: offer.lower_kw.map((kw) => -kw) },
        { ...firm, label: "Firm raise", colour: "hvac", y: offer.firm_raise_kw },
        { ...firm, label: "Firm lower", colour: "battery", y: offer.firm_lower_kw.map((kw) => -kw) },
      ];
      return chart.update({ series });
    },
  });
}

function profile(page) {
  const draw = profileChart(page, "Daily profile of a site");
  const seasons = ["Summer", "Autumn", "Winter", "Spring"].map((name) => [
    `season=${name.toLowerCase()}`,
    name,
  ]);
  const months = Array.from({ length: 12 }, (_, index) => [
    `month=${index + 1}`,
    monthName(2000, index + 1).split(" ")[0],
  ]);
  const thisMonth = new Date(service.now_s * 1000 - 3 * DAY_S * 1000).getUTCMonth();
  const refresh = () => panel.refresh();
  const period = choice("Period", [["", "All months"], ...seasons, ...months], months[thisMonth][0], refresh);
  const endUse = choice("End use", END_USES, "gross", refresh);
  const pooled = (partial) => {
    const query = { ...partOf(page), end_use: endUse.value, partial_months: partial };
    const path = `fleet/profile?${period.value}`;
    return Promise.all(["weekday", "weekend"].map((type) => get(path, { ...query, day_type: type })));
  };
  const panel = page.panel({
    title: "A typical site’s day",
    hint: "Mean and p10 to p90 by local hour, without the car",
    controls: [endUse, period],
    everyS: 120,
    load: async () => {
      const profiles = await pooled(false);
      const isPartial = profiles.every((one) => !one.sites) && profiles.some((one) => one.left_out);
      return [isPartial ? await pooled(true) : profiles, isPartial];
    },
    show: ([profiles, isPartial]) => {
      const sites = Math.max(...profiles.map((one) => one.sites));
      if (!sites) return "No site has a profile for this period.";
      const source = `${profiles[0].is_sample ? "a sample of " : ""}${counted(sites, "site")}`;
      const months = isPartial ? "months only partly measured" : "months at least 95% measured";
      return [draw(...profiles), h("p.muted.small", `From ${source}, in ${months}.`)];
    },
  });
  return panel;
}
