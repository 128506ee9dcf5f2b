// Small elements that display values. A tone is a status colour: good, info, warning, critical or neutral.

import { h } from "../dom.js";

export const badge = (text, tone = "neutral") => h(`span.badge.${tone}`, text);
export const dot = (tone) => h(`span.dot.${tone}`);

/** The style that gives an element one of the theme's colours, such as "solar". */
export const coloured = (colour) => ({ style: { "--tone": `var(--${colour})` } });

/** A row of headline figures, each `{label, value, unit, note, colour}`. */
export function stats(figures) {
  const tiles = figures
    .filter(Boolean)
    .map(({ label, value, unit, note, colour }) =>
      h(
        ".card.stat",
        h("dt", colour && h("span.dot", coloured(colour)), label),
        h("dd.value", value, unit && h("span.unit", unit)),
        h("dd.muted.small", note),
      ),
    );
  return h("dl.stats", tiles);
}

export function meter(fraction, tone, label) {
  const share = Math.round(100 * Math.min(fraction, 1));
  const attributes = { role: "meter", "aria-label": label, "aria-valuenow": share };
  return h(`.meter.${tone}`, attributes, h("", { style: { width: `${share}%` } }));
}

/** Pairs of a label and a value. Those with no value are left out. */
export function facts(pairs) {
  return h(
    "dl.facts",
    pairs.filter(([, value]) => value).map(([label, value]) => [h("dt", label), h("dd", value)]),
  );
}

export const pageHeading = (title, note, ...controls) =>
  h(".heading", h("", h("h1", title), h("p.muted", note)), h(".row", controls));
