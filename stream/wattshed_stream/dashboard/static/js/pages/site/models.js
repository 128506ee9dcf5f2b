// What has been learned of a site: its forecast, profile, weather response and car.

import { get, sitePath } from "../../api.js";
import { h } from "../../dom.js";
import { ago, counted, duration, moment, monthName, number, percent, withUnit } from "../../format.js";
import { Chart, regular } from "../../parts/chart.js";
import { choice } from "../../parts/controls.js";
import { badge, facts } from "../../parts/figures.js";
import { END_USES, profileChart } from "../../parts/profile_chart.js";
import { pager, table } from "../../parts/table.js";
import { DAY_S, HOUR_S, service } from "../../service.js";

const STARTING_PROFILE =
  "No measured day yet: this is the average home of the Heyfield study (Mohseni et al., 2023).";

export function forecastPanel(page, site) {
  const chart = new Chart(page, { label: "Forecast", unit: "kW", zone: site.zone });
  return page.panel({
    title: "Forecast",
    hint: "Hourly means. The forecast is of the site with no battery or control; its band is p10 to p90",
    width: "half",
    everyS: 15,
    load: () => get(sitePath(site.site, "forecast"), { start: service.now_s - 2 * DAY_S }),
    show: ({ latest, daily, measured_start_s: measuredS, measured_grid_kwh: measured }) => {
      if (!latest) return "No forecast has been made yet.";
      const hourly = (startS, y) => ({ x: regular(startS, HOUR_S, y), step: HOUR_S, y });
      const forecast = {
        label: "Grid forecast",
        colour: "grid",
        dashed: true,
        ...joined([...daily, latest]),
      };
      const solar = latest.solar && hourly(latest.start_s, latest.solar.mean);
      const series = [
        {
          label: site.settings.battery ? "Measured, without the battery" : "Measured",
          colour: "load",
          ...hourly(measuredS, measured),
        },
        forecast,
        solar && { label: "Solar forecast", colour: "solar", dashed: true, ...solar },
      ];
      const range = [Math.min(service.now_s, latest.start_s) - DAY_S, forecast.x.at(-1) + HOUR_S];
      return [
        chart.update({ series, range, marks: [{ label: "now", x: service.now_s }] }),
        h(
          "p.muted.small",
          `Issued ${ago(latest.issued_s)}, ${latest.used_weather ? "with" : "without"} a weather forecast.`,
        ),
      ];
    },
  });
}

/** Join forecasts, in order of issue, into one series. Each is used until the next one starts. */
function joined(forecasts) {
  const hours = new Map();
  for (const { start_s: startS, grid } of forecasts) {
    grid.mean.forEach((mean, hour) =>
      hours.set(startS + hour * HOUR_S, [mean, grid.p10[hour], grid.p90[hour]]),
    );
  }
  const x = [...hours.keys()].sort((one, other) => one - other);
  const [y, low, high] = [0, 1, 2].map((column) => x.map((timeS) => hours.get(timeS)[column]));
  return { x, step: HOUR_S, y, low, high };
}

export function profilePanel(page, site) {
  const draw = profileChart(page, "Daily profile");
  const refresh = () => panel.refresh();
  const endUse = choice("End use", END_USES, "gross", refresh);
  const month = choice("Month", [], "", refresh);
  const panel = page.panel({
    title: "Daily profile",
    hint: "Mean and p10 to p90, without the car",
    controls: [endUse, month],
    width: "half",
    everyS: 60,
    load: () => get(sitePath(site.site, "profiles"), { end_use: endUse.value, limit: 240 }),
    show: ({ items }) => {
      const nameOf = (profile) => monthName(profile.year, profile.month);
      const names = [...new Set(items.map(nameOf))];
      month.setOptions(
        names.map((name) => [name, name]),
        names.includes(month.value) ? month.value : names[0],
      );
      if (!items.length)
        return endUse.value === "gross"
          ? "A profile follows the first whole day."
          : "No channel measures this.";
      const chosen = items.filter((profile) => nameOf(profile) === month.value);
      const [weekday, weekend] = ["weekday", "weekend"].map((type) =>
        chosen.find((one) => one.day_type === type),
      );
      const days = chosen.reduce((sum, one) => sum + Math.max(...one.count), 0);
      const assumed = site.settings.occupants ? "" : " (2.5 assumed)";
      const perOccupant = endUse.value === "hot_water" ? `, per occupant${assumed}` : "";
      const source = days ? `From ${counted(days, "day")}${perOccupant}.` : STARTING_PROFILE;
      return [draw(weekday, weekend), h("p.muted.small", source)];
    },
  });
  return panel;
}

export function weatherPanel(page, site) {
  const xLabel = (tempC) => `${number(tempC, Number.isInteger(tempC) ? 0 : 1)} °C`;
  const chart = new Chart(page, {
    label: "Daily energy against temperature",
    unit: "kWh",
    xLabel,
    xSteps: [1, 2, 5, 10, 20],
  });
  return page.panel({
    title: "Weather response",
    hint: "A day’s load, without the car, against its mean temperature",
    width: "half",
    everyS: 120,
    load: () => get(sitePath(site.site, "weather-response")),
    show: ({ station, fit, days }) => {
      if (!fit && !days.length)
        return station
          ? "This needs whole days with both readings and weather."
          : "No weather has been received for this site.";
      const sorted = days.toSorted((one, other) => one.temp_c - other.temp_c);
      // The chart holds one value for each x, so equal temperatures are offset slightly.
      const tempsC = sorted.map((day, index) => day.temp_c + index * 1e-6);
      const series = [
        {
          label: "Measured days",
          colour: "load",
          kind: "points",
          x: tempsC,
          y: sorted.map((day) => day.load_kwh),
        },
        fit && { label: "Fitted", colour: "hot-water", x: fit.curve_temp_c, y: fit.curve_kwh },
      ];
      const allC = [...tempsC, ...(fit?.curve_temp_c ?? [])];
      const range = [Math.min(...allC) - 0.5, Math.max(...allC) + 0.5];
      return [
        chart.update({ series, range }),
        fit ? fitFacts(fit) : h("p.muted.small", "A curve is fitted once there are enough days."),
      ];
    },
  });
}

function fitFacts(fit) {
  const response = (slope, side, tempC) =>
    tempC === null
      ? "None found"
      : `${withUnit(Math.abs(slope), "kWh")} a day for each °C ${side} ${withUnit(tempC, "°C", 1)}`;
  return facts([
    ["Heating", response(fit.heating_kwh_per_c_day, "below", fit.heating_below_c)],
    ["Cooling", response(fit.cooling_kwh_per_c_day, "above", fit.cooling_above_c)],
  ]);
}

/** A session at a silent site is never marked as ended, so it counts as under way only while recent. */
export const isCharging = (session) =>
  session.status !== "ended" && service.now_s - session.end_s < 2 * HOUR_S;

export function evPanel(page, site) {
  const limit = 7;
  let offset = 0;
  const columns = [
    {
      label: "Start",
      cell: (one) => [moment(one.start_s, site.zone), " ", isCharging(one) && badge("Charging", "good")],
    },
    { label: "Length", style: "number", cell: (one) => duration(one.end_s - one.start_s) },
    { label: "kW", style: "number", cell: (one) => number(one.power_kw, 1) },
    { label: "kWh", style: "number", cell: (one) => number(one.energy_kwh, 1) },
    {
      label: "Confidence",
      style: "number.wide-only",
      cell: (one) => (one.metered ? "metered" : percent(one.confidence)),
    },
  ];
  const move = (to) => {
    offset = to;
    panel.refresh();
  };
  const panel = page.panel({
    title: "EV sessions",
    hint: "Read from the car’s circuit, or else found in the grid’s readings",
    width: "half",
    load: () => get(sitePath(site.site, "ev-sessions"), { limit, offset }),
    show: (answer) =>
      answer.total
        ? [table(columns, answer.items), pager(answer, offset, limit, move)]
        : "No charging has been found.",
  });
  return panel;
}
