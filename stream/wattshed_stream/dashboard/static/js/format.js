// Numbers, units and times as people read them.

import { DAY_S, HOUR_S, service } from "./service.js";

export const NOTHING = "–";

const numberFormats = [0, 1, 2, 3].map(
  (digits) =>
    new Intl.NumberFormat("en", {
      minimumFractionDigits: digits,
      maximumFractionDigits: digits,
      signDisplay: "negative",
    }),
);

/** Format a number with `digits` decimal places, or by default about three significant figures. */
export function number(value, digits) {
  if (value == null) return NOTHING;
  const size = Math.abs(value);
  return numberFormats[digits ?? (size >= 100 ? 0 : size >= 10 ? 1 : 2)].format(value).replace("-", "−");
}

export const withUnit = (value, unit, digits) =>
  value == null ? NOTHING : `${number(value, digits)} ${unit}`;
export const powerParts = (kw) => (Math.abs(kw) >= 10_000 ? [number(kw / 1000), "MW"] : [number(kw), "kW"]);
export const power = (kw) => (kw == null ? NOTHING : powerParts(kw).join(" "));
export const energy = (kwh) => withUnit(kwh, "kWh");
export const money = (dollars) => (dollars == null ? NOTHING : number(dollars, 2).replace(/^−?/, "$&$$"));
export const counted = (count, noun) => `${number(count, 0)} ${noun}${count === 1 ? "" : "s"}`;

export function percent(fraction, digits = 0) {
  if (fraction == null) return NOTHING;
  // Never round a share that is below 1 up to 100%.
  const shown = fraction < 1 ? Math.min(100 * fraction, 100 - 10 ** -digits) : 100 * fraction;
  return `${number(shown, digits)}%`;
}

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** A name from the API, such as `hot_water`, as a label. */
export const words = (name) =>
  sentence(name.replace(/[_-]/g, " ").replace(/\b(ev|hvac)\b/g, (short) => short.toUpperCase()));

const timeFormats = new Map();

function formatted(timeS, zone, options) {
  const key = JSON.stringify([zone, options]);
  if (!timeFormats.has(key)) {
    timeFormats.set(key, new Intl.DateTimeFormat("en-AU", { timeZone: zone, hourCycle: "h23", ...options }));
  }
  return timeFormats
    .get(key)
    .format(timeS * 1000)
    .replaceAll(",", "");
}

const CLOCK = { hour: "2-digit", minute: "2-digit" };
export const clock = (timeS, zone) => formatted(timeS, zone, CLOCK);
export const zonedClock = (timeS, zone) => formatted(timeS, zone, { ...CLOCK, timeZoneName: "short" });
export const weekday = (timeS, zone) => formatted(timeS, zone, { weekday: "short", day: "numeric" });
export const monthName = (year, month) =>
  formatted(Date.UTC(year, month - 1) / 1000, "UTC", { month: "long", year: "numeric" });

export function day(timeS, zone) {
  const year = Math.abs(service.now_s - timeS) > 180 * DAY_S ? "numeric" : undefined;
  return formatted(timeS, zone, { weekday: "short", day: "numeric", month: "short", year });
}

export const moment = (timeS, zone) => `${day(timeS, zone)}, ${clock(timeS, zone)}`;

export function duration(seconds) {
  const minutes = Math.round(seconds / 60);
  if (minutes < 60) return `${minutes} min`;
  if (seconds < 6 * HOUR_S && minutes % 60) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  return seconds < 2 * DAY_S ? `${Math.round(seconds / HOUR_S)} h` : `${Math.round(seconds / DAY_S)} days`;
}

export function ago(timeS) {
  if (timeS == null) return "never";
  return service.now_s - timeS < 60 ? "just now" : `${duration(service.now_s - timeS)} ago`;
}
