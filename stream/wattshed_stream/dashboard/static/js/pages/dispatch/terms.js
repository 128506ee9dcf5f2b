// An event's terms in words, and the fields in which they are entered.

import { h } from "../../dom.js";
import { clock, counted, day, money, power, words } from "../../format.js";
import { badge, facts } from "../../parts/figures.js";
import { DAY_S, service } from "../../service.js";

export const KINDS = [
  ["lower", "Lower load by"],
  ["raise", "Raise load by"],
  ["import_limit", "Hold import under"],
  ["export_limit", "Hold export under"],
];
const TONES = { scheduled: "info", running: "good", ended: "warning" };

export const eventPath = (id, rest = "") => `dispatch/events/${encodeURIComponent(id)}${rest && `/${rest}`}`;
export const isLive = (event) => ["scheduled", "running"].includes(event.phase);
export const isRelease = (event) => event.terms.kind === "release";

export function phaseBadge(event) {
  if (isRelease(event)) return isLive(event) ? badge("In force", "critical") : badge("Ended");
  return badge(words(event.phase), TONES[event.phase]);
}

export function whatOf({ kind, kw, group, feeder }) {
  if (kind === "release") return "Release every device";
  const part = [group && `group ${group}`, feeder && `feeder ${feeder}`].filter(Boolean).join(", ");
  return `${KINDS.find(([name]) => name === kind)[1]} ${power(kw)}${part && ` in ${part}`}`;
}

export const spanOf = ({ start_s: startS, end_s: endS }) =>
  `${day(startS, service.zone)}, ${clock(startS, service.zone)}–${clock(endS, service.zone)}`;

export const whenOf = (event) =>
  isRelease(event)
    ? `From ${day(event.created_s, service.zone)}, ${clock(event.created_s, service.zone)}`
    : spanOf(event);

/** Format a time in the fleet's zone, as the value of a `datetime-local` field. */
export function wallText(timeS) {
  const options = { timeZone: service.zone, dateStyle: "short", timeStyle: "short" };
  return new Intl.DateTimeFormat("sv-SE", options).format(timeS * 1000).replace(" ", "T");
}

/** Parse a `datetime-local` value as a time in the fleet's zone, whatever the browser's zone is. */
export function instantOf(text) {
  const asUtcS = (wall) => Date.parse(`${wall}Z`) / 1000;
  const guessS = asUtcS(text);
  const candidates = [guessS - DAY_S, guessS + DAY_S].map(
    (nearS) => guessS - asUtcS(wallText(nearS)) + nearS,
  );
  const found = [...new Set(candidates)].filter((timeS) => wallText(timeS) === text);
  if (found.length !== 1) throw new Error("the clocks change at that time; choose another");
  return found[0];
}

export const timeInput = (timeS) =>
  h("input", { type: "datetime-local", step: 300, required: true, value: wallText(timeS) });

export const numberInput = (value, attributes = {}) =>
  h("input", { type: "number", min: 0, step: "any", required: true, value, ...attributes });

export function previewOf(answer) {
  const verdict = answer.is_firm
    ? badge("Within the firm figure", "good")
    : answer.needed_kw <= answer.offered_kw
      ? badge("Not firm", "warning")
      : badge("More than can be delivered", "critical");
  return [
    h("p", verdict),
    answer.warnings.map((warning) => h("p", warning)),
    facts([
      ["Needed", power(answer.needed_kw)],
      ["Firm", power(answer.firm_kw)],
      ["Offered", power(answer.offered_kw)],
      ["Would order", `${power(answer.allocated_kw)} from ${counted(answer.sites, "site")}`],
      ["Cost to the sites", money(answer.cost)],
    ]),
  ];
}
