// The chart of a typical day's hourly load, for a site or a group.

import { Chart } from "./chart.js";

const HOURS = [...Array(24).keys()];
const DAY_TYPES = [
  { label: "Weekdays", colour: "grid" },
  { label: "Weekends and holidays", colour: "solar" },
];

export const END_USES = [
  ["gross", "Gross load"],
  ["underlying", "Underlying"],
  ["hvac", "HVAC"],
  ["hot_water", "Hot water, per occupant"],
  ["solar", "Solar"],
];

/** Returns a function that draws a weekday and a weekend profile, either of which may be absent. */
export function profileChart(page, label) {
  const xLabel = (hour) => `${String(hour).padStart(2, "0")}:00`;
  const chart = new Chart(page, { label, unit: "kWh", xLabel, xSteps: [3, 6, 12] });
  return (...profiles) => {
    const series = profiles.map(
      (one, index) =>
        one && { ...DAY_TYPES[index], x: HOURS, step: 1, y: one.mean, low: one.p10, high: one.p90 },
    );
    return chart.update({ series, range: [0, 24] });
  };
}
