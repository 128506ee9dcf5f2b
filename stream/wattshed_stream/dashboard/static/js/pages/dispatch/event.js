// One event: its delivery against the target, its sites, its settlement and its log.

import { pageHref, siteHref } from "../../address.js";
import { apiUrl, get, send } from "../../api.js";
import { h } from "../../dom.js";
import { counted, energy, moment, money, NOTHING, number, percent, power, powerParts } from "../../format.js";
import { sentence, words } from "../../format.js";
import { Chart } from "../../parts/chart.js";
import { confirmDialog, field } from "../../parts/controls.js";
import { badge, facts, pageHeading, stats } from "../../parts/figures.js";
import { pager, table } from "../../parts/table.js";
import { canOperate, HOUR_S, service } from "../../service.js";
import { eventPath, instantOf, isLive, isRelease, numberInput, phaseBadge } from "./terms.js";
import { timeInput, whatOf, whenOf } from "./terms.js";

const STEP_S = 300;
const PAGE_SIZE = 15;
const SITE_TONES = { delivering: "good", short: "warning", silent: "critical" };

export function eventPage(page) {
  let asked = null;
  // The panels that load together share one request.
  const load = () => (asked ??= get(eventPath(page.id)).finally(() => (asked = null)));
  return [
    summary(page, load),
    tracking(page, load),
    settlement(page, load),
    sites(page, load),
    log(page, load),
  ];
}

function summary(page, load) {
  const back = h("a", { href: pageHref("dispatch") }, "Dispatch");
  return page.panel({
    bare: true,
    everyS: 2,
    load,
    show: ({ event, progress }) => [
      pageHeading(
        whatOf(event.terms),
        [back, ` · ${event.id} · ${whenOf(event)} (${service.zone})`],
        phaseBadge(event),
        canOperate() && !isRelease(event) && actions(page, event),
      ),
      !isRelease(event) && headlines(event, progress),
    ],
  });
}

function headlines(event, progress) {
  const kw = (label, value, note) => {
    const [shown, unit] = value === null ? [NOTHING] : powerParts(value);
    return { label, value: shown, unit, note };
  };
  const lately = isLive(event) ? "the last 15 minutes reported" : "its last 15 minutes";
  const note = `${number(progress.silent_sites, 0)} silent, ${number(progress.short_sites, 0)} falling short`;
  return stats([
    isLive(event) && kw("Ordered", progress.ordered_kw, `from ${counted(progress.sites, "site")}`),
    kw(
      isLive(event) ? "Delivering" : "Delivered",
      progress.delivered_kw,
      progress.delivered_kw === null ? "nothing reported yet" : lately,
    ),
    kw("Shortfall", progress.shortfall_kw, note),
    {
      label: "Tracked",
      value: number(progress.delivered_kwh),
      unit: "kWh",
      note: "against the sites’ own plans",
    },
  ]);
}

function actions(page, event) {
  const post = (rest) => send("POST", eventPath(event.id, rest)).then(() => page.refresh());
  const cancel = () =>
    confirmDialog({
      title: "Stop this event?",
      content: h("p", "Its orders are withdrawn. What it has delivered can still be settled."),
      verb: "Stop the event",
      danger: true,
      action: () => post("cancel"),
    });
  const settle = () =>
    confirmDialog({
      title: "Settle this event?",
      content: h("p", "It is settled on the readings that are in now, in place of any earlier result."),
      verb: "Settle",
      action: () => post("settle"),
    });
  // An unchanged button is not redrawn, so its key must include the values that its dialog starts with.
  const change = { "data-key": JSON.stringify(event.terms), onclick: () => changeDialog(page, event) };
  return [
    isLive(event) && [h("button", change, "Change"), h("button.danger", { onclick: cancel }, "Cancel event")],
    event.can_settle &&
      h(
        `button.${event.settled ? "" : "primary"}`,
        { onclick: settle },
        event.settled ? "Settle again" : "Settle",
      ),
  ];
}

function changeDialog(page, event) {
  const { terms } = event;
  const [kw, start, end] = [numberInput(terms.kw), timeInput(terms.start_s), timeInput(terms.end_s)];
  const changed = (input) => (input.value === input.defaultValue ? null : instantOf(input.value));
  confirmDialog({
    title: "Change this event",
    content: [
      field("Power (kW)", kw),
      event.phase === "scheduled" && field("Start", start),
      field("End", end),
    ],
    verb: "Change",
    action: async () => {
      await send("PATCH", eventPath(event.id), {
        kw: Number(kw.value),
        start_s: changed(start),
        end_s: changed(end),
      });
      page.refresh();
    },
  });
}

function tracking(page, load) {
  const chart = new Chart(page, { label: "Delivery against target", unit: "kW", zone: service.zone });
  const loadChart = new Chart(page, {
    label: "Load against limit",
    unit: "kW",
    zone: service.zone,
    height: 160,
  });
  return page.panel({
    title: "Delivery against target",
    hint: "Metered, against what the same households would have drawn with no order",
    everyS: 2,
    load,
    show: ({ event, progress }) => {
      if (!progress.starts_s.length) return "There is nothing to track.";
      const steps = { x: progress.starts_s, step: STEP_S };
      const range = [event.start_s, event.end_s];
      const { kind, kw } = event.terms;
      const series = [
        { ...steps, label: "Delivered", colour: "battery", kind: "area", y: progress.deliveries_kw },
        { ...steps, label: "Target", colour: "load", kind: "steps", dashed: true, y: progress.targets_kw },
      ];
      const metered = { label: "Net import", colour: "grid", kind: "steps", step: HOUR_S / 2 };
      return [
        chart.update({
          series,
          range,
          marks: event.phase === "running" ? [{ label: "now", x: service.now_s }] : [],
        }),
        progress.loads_kw.length > 0 &&
          loadChart.update({
            series: [{ ...metered, x: progress.load_starts_s, y: progress.loads_kw }],
            limits: [{ label: "limit", y: kind === "import_limit" ? kw : -kw }],
            range,
          }),
      ];
    },
  });
}

const withBand = ({ delivered_kwh: kwh, uncertainty_kwh: band }) =>
  band === null ? energy(kwh) : `${number(kwh)} ± ${energy(band)}`;

function settlement(page, load) {
  const chart = new Chart(page, {
    label: "Metered against baseline",
    unit: "kW",
    zone: service.zone,
    height: 220,
  });
  const csv = h(
    "a.button",
    { href: apiUrl(eventPath(page.id, "settlement.csv")), download: true },
    "Export CSV",
  );
  csv.hidden = true;
  const figure = (event, settled) => {
    const steps = [...settled.steps, ...settled.rebound_steps.filter((step) => step.sites)];
    const line = (label, colour, name) => ({
      label,
      colour,
      kind: "steps",
      step: steps.at(-1).duration_s,
      x: steps.map((step) => step.start_s),
      y: steps.map((step) => (step[name] === null ? null : (step[name] * HOUR_S) / step.duration_s)),
    });
    return {
      series: [
        { ...line("Baseline", "load", "baseline_kwh"), dashed: true },
        line("Metered", "grid", "actual_kwh"),
      ],
      shades: [{ label: "Event", colour: "battery", spans: [[event.start_s, event.end_s]] }],
      range: [event.start_s, steps.at(-1).start_s + steps.at(-1).duration_s],
    };
  };
  return page.panel({
    title: "Settlement",
    hint: "The meters against a baseline from earlier days. It follows no market’s rules",
    controls: csv,
    load: async () => {
      const { event } = await load();
      return [event, event.settled && (await get(eventPath(page.id, "settlement"), { sites: false }))];
    },
    show: ([event, settled]) => {
      csv.hidden = !settled;
      if (!settled) return event.can_settle ? "Ready to settle." : "An event is settled once it has run.";
      const { total } = settled;
      const isWhole = settled.rebound_steps.at(-1).sites > 0;
      const method = settled.method === "10-of-10" ? "10-of-10" : "Weather model";
      const figures = facts([
        ["Delivered (90% band)", withBand(total)],
        ["Payment", `${money(total.payment)} at ${money(event.terms.price_per_kwh)}/kWh`],
        ["Baseline", energy(total.baseline_kwh)],
        [
          "Method",
          method + (settled.method === "weather" && !settled.used_weather ? ", with no temperatures" : ""),
        ],
        ["Metered", energy(total.actual_kwh)],
        ["Rests on imputed data", percent(total.imputed_fraction)],
        ["Time not counted", percent(total.missing_fraction)],
        ["Rebound", energy(total.rebound_kwh) + (total.rebound_kwh === null || isWhole ? "" : " so far")],
        ["Settled", moment(event.settled_s, service.zone)],
      ]);
      return h(".beside", figures, total.missing_fraction < 1 && chart.update(figure(event, settled)));
    },
  });
}

function sites(page, load) {
  const columns = (event) =>
    [
      { label: "Site", cell: ({ site }) => h("a", { href: siteHref(site) }, site) },
      !isRelease(event) && {
        label: "State",
        cell: ({ progress: { state } }) =>
          badge(state === "delivering" && !isLive(event) ? "Delivered" : words(state), SITE_TONES[state]),
      },
      isLive(event) && { label: "Asked", style: "number", cell: (row) => power(row.progress.asked_kw) },
      { label: "Tracked", style: "number.wide-only", cell: (row) => energy(row.progress.delivered_kwh) },
      event.settled && [
        {
          label: "Settled",
          style: "number.wide-only",
          cell: (row) => (row.settled ? withBand(row.settled) : NOTHING),
        },
        { label: "Payment", style: "number", cell: (row) => money(row.settled?.payment) },
      ],
    ]
      .flat()
      .filter(Boolean);
  const query = () => ({ limit: PAGE_SIZE, offset: page.query.offset });
  return page.panel({
    title: "Sites",
    width: "half",
    load: () => Promise.all([load(), get(eventPath(page.id, "sites"), query())]),
    show: ([{ event }, answer]) => {
      if (!answer.total) return "No site has been given an order.";
      const move = (to) => page.setQuery({ offset: to || null });
      return [
        table(columns(event), answer.items),
        pager(answer, Number(page.query.offset ?? 0), PAGE_SIZE, move),
      ];
    },
  });
}

function log(page, load) {
  const columns = [
    { label: "When", cell: (entry) => [moment(entry.at_s, service.zone), h("p.muted.small", entry.actor)] },
    { label: "What", cell: (entry) => [h("b", words(entry.action)), h("p.small", sentence(entry.detail))] },
  ];
  let offset = 0;
  const panel = page.panel({
    title: "Log",
    width: "half",
    load,
    show: ({ log: entries }) => {
      const size = PAGE_SIZE - 5;
      const items = entries.toReversed().slice(offset, offset + size);
      const next = offset + size < entries.length ? offset + size : null;
      const move = (to) => {
        offset = to;
        panel.refresh();
      };
      return [
        table(columns, items),
        pager({ items, total: entries.length, next_offset: next }, offset, size, move),
      ];
    },
  });
  return panel;
}
