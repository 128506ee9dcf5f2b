// Charts, drawn by uPlot, with a legend and a read-out that also work by keyboard.

import { fill, h } from "../dom.js";
import { clock, day, withUnit } from "../format.js";
import { plotData, plotOptions } from "./chart_drawing.js";
import { coloured } from "./figures.js";

/**
 * A chart that lives as long as the page. `update(figure)` draws it and returns its element.
 *
 * Options: `label` for screen readers, `unit`, `height`, and either `zone` for a time axis or
 * `xLabel(x)` and `xSteps` for any other. Charts with the same `margins` (left, right) line up.
 *
 * A figure has `series`, and may have `shades` (`{label, colour, spans, hatched}`), `marks`
 * (`{label, x}`), `limits` (`{label, y}`) and `range`. A series is `{label, colour, x, y}`, with:
 *   step    the width of the span that each value stands for, from its x
 *   kind    "line" (the default), "area", "steps" or "points"
 *   dashed, unit (drawn on a second axis), and low and high (a band)
 */
export class Chart {
  #plot = null;
  #shape = "";
  #hidden = new Set();
  #isZoomed = false;

  constructor(page, options) {
    this.options = { ...options, height: options.height ?? 240 };
    const attributes = {
      tabindex: 0,
      role: "application",
      "aria-label": `${options.label}. Arrow keys read the values.`,
      onkeydown: (event) => this.#onKey(event),
      onblur: () => this.#plot?.setCursor({ left: -10, top: -10 }),
    };
    this.area = h(".plot", { ...attributes, style: { height: `${this.options.height}px` } });
    this.tip = h(".tip", { "aria-live": "polite" });
    this.legend = h("figcaption.legend");
    this.element = h("figure.chart", this.area, this.tip, this.legend);

    const observer = new ResizeObserver(() => this.#draw());
    observer.observe(this.area);
    addEventListener("themechange", () => this.#draw(), { signal: page.signal });
    page.signal.addEventListener("abort", () => {
      observer.disconnect();
      this.#plot?.destroy();
    });
  }

  update(figure) {
    const series = figure.series.filter((one) => one && one.y.some((value) => value != null));
    const shades = (figure.shades ?? []).filter((shade) => shade.spans.length);
    if (!isSameView(this.figure?.range, figure.range)) this.#isZoomed = false;
    this.figure = { marks: [], limits: [], ...figure, series, shades };
    this.#showLegend();
    // Draw later, once the caller has put the element on the page and it has a width.
    queueMicrotask(() => this.#draw());
    return this.element;
  }

  get visibleSeries() {
    return this.figure.series.filter((one) => !this.#hidden.has(one.label));
  }

  #draw() {
    const width = this.area.clientWidth;
    if (!width || !this.figure) return;
    const series = this.visibleSeries;
    const shape = JSON.stringify([document.documentElement.dataset.theme, series.map((one) => one.label)]);
    const data = plotData(series);
    if (shape !== this.#shape) {
      this.#plot?.destroy();
      this.#shape = shape;
      this.#isZoomed = false;
      this.#showLegend();
      const hooks = { setCursor: [() => this.#showTip()], setSelect: [(plot) => this.#zoom(plot)] };
      this.#plot = new uPlot(
        plotOptions(this, width, hooks, () => this.#isZoomed),
        data,
        this.area,
      );
      this.#plot.over.addEventListener("dblclick", () => this.#zoomOut(), { capture: true });
      return;
    }
    if (width !== this.#plot.width) this.#plot.setSize({ width, height: this.options.height });
    this.#plot.setData(data, !this.#isZoomed);
    if (this.#isZoomed) this.#plot.redraw();
  }

  #zoom(plot) {
    const { left, width } = plot.select;
    if (width < 8) return;
    this.#isZoomed = true;
    plot.setScale("x", { min: plot.posToVal(left, "x"), max: plot.posToVal(left + width, "x") });
    plot.setSelect({ width: 0, height: 0 }, false);
    this.#showLegend();
  }

  #zoomOut() {
    this.#isZoomed = false;
    this.#showLegend();
    this.#draw();
  }

  #showLegend() {
    const toggles = this.figure.series.map((one) => {
      const onclick = () => {
        if (!this.#hidden.delete(one.label)) this.#hidden.add(one.label);
        this.update(this.figure);
      };
      return h(
        "button",
        { "aria-pressed": String(!this.#hidden.has(one.label)), onclick },
        swatch(one),
        one.label,
      );
    });
    const shades = this.figure.shades.map(({ label, colour, hatched }) =>
      h("span", h(`span.swatch.${hatched ? "hatch" : "shade"}`, coloured(colour)), label),
    );
    fill(
      this.legend,
      toggles,
      shades,
      this.#isZoomed && h("button", { onclick: () => this.#zoomOut() }, "Reset zoom"),
    );
  }

  #onKey(event) {
    const plot = this.#plot;
    const last = (plot?.data[0].length ?? 0) - 1;
    const at = plot?.cursor.idx ?? last + 1;
    const stride = event.shiftKey ? 10 : 1;
    const index = { ArrowLeft: at - stride, ArrowRight: at + stride, Home: 0, End: last }[event.key];
    if (index === undefined || last < 0) return;
    event.preventDefault();
    plot.setCursor({ left: plot.valToPos(plot.data[0][Math.max(0, Math.min(index, last))], "x"), top: 10 });
  }

  #showTip() {
    const plot = this.#plot;
    if (plot?.cursor.idx == null) return fill(this.tip);
    const x = plot.data[0][plot.cursor.idx];
    const found = this.visibleSeries
      .map((one) => [one, indexAt(one, x)])
      .filter(([one, index]) => one.y[index] != null);
    const shades = this.figure.shades.filter(({ spans }) =>
      spans.some(([start, end]) => start <= x && x < end),
    );
    if (!found.length && !shades.length) return fill(this.tip);

    const rows = found.map(([one, index]) => {
      const shown = (values) => withUnit(values[index], one.unit ?? this.options.unit);
      const band = one.low && h(".muted", "p10 to p90", h("b", `${shown(one.low)} to ${shown(one.high)}`));
      return [h("", swatch(one), one.label, h("b", shown(one.y))), band];
    });
    const [first, index] = found[0] ?? [{ x: [x] }, 0];
    const title = h("strong", this.#spanLabel(first.x[index], first.step));
    fill(
      this.tip,
      title,
      rows,
      shades.map(({ label }) => h(".muted", label)),
    );
    const cursorPx = plot.over.offsetLeft + plot.cursor.left;
    const leftPx = cursorPx > plot.width / 2 ? cursorPx - this.tip.offsetWidth - 12 : cursorPx + 12;
    this.tip.style.left = `${Math.max(0, Math.min(leftPx, plot.width - this.tip.offsetWidth))}px`;
  }

  #spanLabel(x, step) {
    const { zone, xLabel } = this.options;
    if (!zone) return xLabel(x);
    return `${day(x, zone)}, ${clock(x, zone)}${step ? `–${clock(x + step, zone)}` : ""}`;
  }
}

/** The user's zoom is kept if the range has only advanced with the clock, and is otherwise reset. */
function isSameView(before, after) {
  if (!before || !after) return true;
  return [0, 1].every((end) => Math.abs(after[end] - before[end]) < (before[1] - before[0]) / 4);
}

const swatch = ({ colour, dashed, kind }) =>
  h(`span.swatch.${kind === "points" ? "points" : dashed ? "dashed" : ""}`, coloured(colour));

const indexAt = (series, x) =>
  series.x.findLastIndex((start) => (series.step ? start <= x && x < start + series.step : start === x));

/** The x of each value in a regular series. */
export const regular = (start, step, values) => values.map((_, index) => start + index * step);
