// The Dispatch page: the fleet's flexibility, a form to create an event, and the list of events.

import { pageHref } from "../address.js";
import { get, send } from "../api.js";
import { h } from "../dom.js";
import { energy, money, moment, NOTHING, number, power } from "../format.js";
import { choice, confirmDialog, field, form } from "../parts/controls.js";
import { dot, pageHeading } from "../parts/figures.js";
import { pager, table } from "../parts/table.js";
import { canOperate, HOUR_S, service } from "../service.js";
import { instantOf, KINDS, numberInput, phaseBadge, previewOf } from "./dispatch/terms.js";
import { spanOf, timeInput, whatOf, whenOf } from "./dispatch/terms.js";

const PAGE_SIZE = 15;
const HALF_HOUR_S = HOUR_S / 2;
const BASELINES = [
  ["weather", "Weather model"],
  ["10-of-10", "10-of-10"],
];

const eventHref = (id) => pageHref(`dispatch/${encodeURIComponent(id)}`);

export function dispatchPage(page) {
  const release = h("button.danger", { onclick: () => releaseDialog(page) }, "Release every device");
  return [
    pageHeading("Dispatch", `Times are in ${service.zone}`, canOperate() && release),
    releaseNotice(page),
    newEvent(page),
    flexibility(page),
    events(page),
  ];
}

function releaseNotice(page) {
  const resume = () =>
    confirmDialog({
      title: "Resume control",
      content: h("p", "Devices follow their plans again. Cancelled events stay cancelled."),
      verb: "Resume",
      action: () => send("POST", "dispatch/resume").then(() => page.refresh()),
    });
  const panel = page.panel({
    bare: true,
    load: () => get("dispatch/flexibility"),
    show: ({ release }) => {
      panel.hidden = !release;
      if (!release) return [];
      return h(
        ".verdict.critical",
        h("strong", dot("critical"), "Every device is released"),
        h("span", `By ${release.created_by}, ${moment(release.created_s, service.zone)}`),
        canOperate() && h("button", { onclick: resume }, "Resume control"),
      );
    },
  });
  panel.hidden = true;
  return panel;
}

function releaseDialog(page) {
  confirmDialog({
    title: "Release every device?",
    content: h(
      "p",
      "Every event is cancelled. Every battery, tank, charger and inverter goes back to its own " +
        "behaviour, all at once, until control is resumed.",
    ),
    verb: "Release",
    danger: true,
    action: () => send("POST", "dispatch/release").then(() => page.refresh()),
  });
}

function partChoice(page, part, label) {
  const any = ["", `All ${part}s`];
  const select = choice(label, [any], "", () => {});
  const onData = ({ items }) => {
    const names = items.map((item) => item[part]).filter(Boolean);
    select.setOptions([any, ...names.sort().map((name) => [name, name])], select.value);
  };
  page.poll({ load: () => get(`${part}s`, { limit: 1000 }), everyS: 30, onData, onError: () => {} });
  return select;
}

function newEvent(page) {
  const startS = (Math.floor(service.now_s / HALF_HOUR_S) + 2) * HALF_HOUR_S;
  const inputs = {
    kind: choice("Action", KINDS, "lower", () => {}),
    kw: numberInput(null),
    start: timeInput(startS),
    end: timeInput(startS + HOUR_S),
    group: partChoice(page, "group", "Group"),
    feeder: partChoice(page, "feeder", "Feeder"),
    price: numberInput(0),
    baseline: choice("Baseline", BASELINES, "weather", () => {}),
    priority: numberInput(0, { min: -1000, max: 1000, step: 1 }),
  };
  const fields = h(
    ".fields",
    field("Action", inputs.kind),
    field("Power (kW)", inputs.kw),
    field("Start", inputs.start),
    field("End", inputs.end),
    field("Group", inputs.group),
    field("Feeder", inputs.feeder),
    field("Payment ($/kWh)", inputs.price),
    field("Baseline", inputs.baseline),
    field("Priority", inputs.priority),
  );
  const preview = async () => {
    const terms = {
      kind: inputs.kind.value,
      kw: Number(inputs.kw.value),
      start_s: instantOf(inputs.start.value),
      end_s: instantOf(inputs.end.value),
      group: inputs.group.value || null,
      feeder: inputs.feeder.value || null,
      price_per_kwh: Number(inputs.price.value),
      baseline: inputs.baseline.value,
      priority: Number(inputs.priority.value),
    };
    confirmation(terms, await send("POST", "dispatch/preview", terms));
  };
  const note = canOperate()
    ? "Nothing is sent until you confirm."
    : "A viewer may preview, but not dispatch.";
  const buttons = h(".row", h("button.primary", "Preview"), h("span.muted.small", note));
  return h(
    "section.card.half",
    { "aria-label": "New event" },
    h(".heading", h("h2", "New event")),
    form(fields, buttons, preview),
  );
}

function confirmation(terms, answer) {
  // One id for each preview, so that confirming twice makes one event.
  const random = crypto.getRandomValues(new Uint32Array(1))[0].toString(16).padStart(8, "0");
  const id = `${terms.kind.replace("_", "-")}-${random}`;
  confirmDialog({
    title: whatOf(terms),
    content: [h("p.muted", spanOf(terms)), previewOf(answer)],
    verb: canOperate() ? "Confirm and dispatch" : "Done",
    danger: canOperate() && !answer.is_firm,
    action: async () => {
      if (!canOperate()) return;
      await send("POST", "dispatch/events", { ...terms, id });
      location.hash = eventHref(id);
    },
  });
}

function flexibility(page) {
  const firm = (direction) => (row) => [
    h("b", power(row[`firm_${direction}_kw`])),
    h("p.muted.small", `of ${power(row[`${direction}_kw`])}`),
  ];
  const cost = (row) => (row.lower_cost_per_kwh === null ? NOTHING : `${money(row.lower_cost_per_kwh)}/kWh`);
  const columns = [
    { label: "Group", cell: (row) => row.group || h("b", "Fleet") },
    { label: "Sites", style: "number", cell: (row) => number(row.sites, 0) },
    { label: "Firm lower", style: "number", cell: firm("lower") },
    { label: "Cost to lower", style: "number.wide-only", cell: cost },
    { label: "Firm raise", style: "number", cell: firm("raise") },
  ];
  const lengths = [30, 60, 120, 240].map((minutes) => [String(minutes), `For ${minutes} min`]);
  const length = choice("Length", lengths, "60", () => panel.refresh());
  const panel = page.panel({
    title: "Flexibility now",
    hint: "What can be promised, of all that the sites offer",
    controls: length,
    width: "half",
    load: () => get("dispatch/flexibility", { minutes: length.value }),
    show: ({ fleet, groups, release }) => {
      if (release) return "Nothing is offered while the devices are released.";
      if (!fleet.sites) return "No site that is enrolled for control has a current plan.";
      return table(columns, groups.length > 1 ? [fleet, ...groups] : groups);
    },
  });
  return panel;
}

function events(page) {
  const columns = [
    {
      label: "Event",
      cell: (event) => [
        h("a", { href: eventHref(event.id) }, whatOf(event.terms)),
        h("p.muted.small", whenOf(event)),
      ],
    },
    { label: "State", cell: phaseBadge },
    { label: "Called by", style: "wide-only", cell: (event) => event.created_by },
    { label: "Settled", style: "number", cell: (event) => energy(event.settled?.delivered_kwh) },
    { label: "Payment", style: "number.wide-only", cell: (event) => money(event.settled?.payment) },
  ];
  return page.panel({
    title: "Events",
    everyS: 3,
    load: () => get("dispatch/events", { limit: PAGE_SIZE, offset: page.query.offset }),
    show: (answer) => {
      if (!answer.total) return "No event has been called.";
      const move = (to) => page.setQuery({ offset: to || null });
      return [table(columns, answer.items), pager(answer, Number(page.query.offset ?? 0), PAGE_SIZE, move)];
    },
  });
}
