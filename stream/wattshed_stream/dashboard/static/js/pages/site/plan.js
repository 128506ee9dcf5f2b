// The schedule for a site's devices, and the setpoints that carry it out.

import { get, sitePath } from "../../api.js";
import { h } from "../../dom.js";
import { ago, clock, money, power, sentence, words } from "../../format.js";
import { Chart, regular } from "../../parts/chart.js";
import { badge } from "../../parts/figures.js";
import { pager } from "../../parts/table.js";
import { service } from "../../service.js";

export function planPanel(page, site) {
  const aligned = { zone: site.zone, margins: [68, site.settings.battery ? 56 : 16] };
  const chart = new Chart(page, { ...aligned, label: "Planned power", unit: "kW", height: 220 });
  const context = new Chart(page, {
    ...aligned,
    label: "Prices and stored energy",
    unit: "$/kWh",
    height: 130,
  });
  return page.panel({
    title: "Plan",
    hint: "What each device is to do, and the prices behind it",
    width: "two-thirds",
    load: () => get(sitePath(site.site, "plan")),
    show: ({ plan }) => {
      if (!plan) return "No plan has been made yet.";
      const steps = (label, colour, y, more) => ({
        label,
        colour,
        y,
        x: regular(plan.start_s, plan.step_s, y),
        step: plan.step_s,
        kind: "steps",
        ...more,
      });
      const series = [
        steps("Battery", "battery", plan.battery_kw),
        steps("Hot water", "hot-water", plan.hot_water_kw),
        steps("Car", "ev", plan.car_kw),
        plan.curtailed_kw.some(Boolean) && steps("Solar curtailed", "solar", plan.curtailed_kw),
        steps("Grid", "grid", plan.grid_kw),
      ];
      const behind = [
        steps("Import price", "load", plan.import_per_kwh),
        steps("Export price", "load", plan.export_per_kwh, { dashed: true }),
        steps("In the battery", "battery", plan.battery_kwh, { kind: "area", unit: "kWh" }),
      ];
      const range = [plan.start_s, plan.start_s + plan.step_s * plan.grid_kw.length];
      const advisory = plan.advisory ? " It is advice only, and is not sent to the site." : "";
      return [
        chart.update({ series, range, marks: [{ label: "now", x: service.now_s }] }),
        plan.import_per_kwh.length > 0 && context.update({ series: behind, range }),
        plan.relaxed.map((limit) => h("p", badge("Relaxed", "warning"), " ", sentence(limit))),
        h(
          "p.muted.small",
          `Made ${ago(plan.issued_s)}, at an expected cost of ${money(plan.cost)}.${advisory}`,
        ),
      ];
    },
  });
}

function aim({ device, power_kw: kw, grid_min_kw: low, grid_max_kw: high }) {
  if (kw === null) return "left to itself";
  if (low !== null && low === high) return "";
  if (device === "solar") return `at most ${power(kw)}`;
  if (Math.abs(kw) < 0.005) return device === "battery" ? "hold" : "off";
  if (device === "battery") return `${kw > 0 ? "discharge" : "charge"} at ${power(Math.abs(kw))}`;
  return `on at ${power(kw)}`;
}

function bounds({ grid_min_kw: low, grid_max_kw: high }) {
  if (low !== null && low === high) return `holds the grid at ${power(low)}`;
  return [low !== null && `grid over ${power(low)}`, high !== null && `grid under ${power(high)}`]
    .filter(Boolean)
    .join(", ");
}

function outcome({ setpoint, ack, revised }) {
  if (revised && !ack) return ["Revised", "neutral"];
  if (setpoint.advisory) return ["Advice", "neutral"];
  if (!ack) return setpoint.expires_s < service.now_s ? ["No answer", "warning"] : ["Sent", "info"];
  return [words(ack.status), { applied: "good", superseded: "neutral" }[ack.status] ?? "warning"];
}

export function setpointsPanel(page, site) {
  const limit = 4;
  let offset = 0;
  const item = ({ setpoint, ack, revised }) => {
    const [label, tone] = outcome({ setpoint, ack, revised });
    const span = `${clock(setpoint.start_s, site.zone)}–${clock(setpoint.expires_s, site.zone)}`;
    const notes = [span, aim(setpoint), bounds(setpoint), ack?.detail, ago(setpoint.issued_s)];
    return h(
      "li",
      h(
        `.about.${tone}`,
        h(
          ".row",
          h("h3", words(setpoint.device)),
          badge(label, tone),
          setpoint.event && badge("Dispatch", "info"),
        ),
        h("p", sentence(setpoint.reason)),
        h("p.muted.small", notes.filter(Boolean).join(" · ")),
      ),
    );
  };
  const move = (to) => {
    offset = to;
    panel.refresh();
  };
  const panel = page.panel({
    title: "Setpoints",
    hint: "Each with its reason, newest first",
    width: "third",
    load: () => get(sitePath(site.site, "setpoints"), { limit, offset }),
    show: (answer) =>
      answer.total
        ? [h("ul.alerts", answer.items.map(item)), pager(answer, offset, limit, move)]
        : "None in the last two days.",
  });
  return panel;
}
