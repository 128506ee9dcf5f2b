// Turn a chart's figure into uPlot's data and options.

import { clock, weekday } from "../format.js";

const MINUTES = [5, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 4320, 7200, 10_080, 21_600];
const tickNumber = new Intl.NumberFormat("en", { maximumFractionDigits: 3, signDisplay: "negative" });

const themed = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const font = (pixels) => `${pixels}px ${getComputedStyle(document.body).fontFamily}`;
const columnsOf = (series) => (series.low ? [series.y, series.high, series.low] : [series.y]);

export function plotData(series) {
  return series.length
    ? uPlot.join(series.flatMap((one) => columnsOf(one).map((y) => points(one, y))))
    : [[]];
}

/** An interval's value is drawn at its midpoint, or across it as a step. Missing intervals leave a gap. */
function points({ x, step = 0, kind }, y) {
  const [xs, ys] = [[], []];
  const add = (at, value) => {
    xs.push(at);
    ys.push(value);
  };
  x.forEach((start, index) => {
    add(kind === "steps" ? start : start + step / 2, y[index]);
    const isLast = index === x.length - 1;
    if (kind === "steps" && isLast) add(start + step, y[index]);
    if (step && !isLast && x[index + 1] > start + step) add(start + step, null);
  });
  return [xs, ys];
}

function plotSeries(one) {
  const colour = themed(one.colour);
  const shared = { scale: one.unit ? "second" : "y", points: { show: false } };
  const line = {
    ...shared,
    stroke: colour,
    width: one.dashed ? 1.4 : 1.75,
    dash: one.dashed ? scaled(5, 4) : [],
  };
  const kinds = {
    area: { fill: `${colour}24`, fillTo: 0 },
    steps: { paths: uPlot.paths.stepped({ align: 1 }) },
    points: { paths: () => null, points: { show: true, size: 7, width: 0, fill: `${colour}90` } },
  };
  const edge = { ...shared, stroke: "transparent", width: 1 };
  return [{ ...line, ...kinds[one.kind] }, ...(one.low ? [{ ...edge }, { ...edge }] : [])];
}

const scaled = (...lengths) => lengths.map((length) => length * devicePixelRatio);

function bandsOf(series) {
  let column = 1;
  return series.flatMap((one) => {
    const band = one.low ? [{ series: [column + 1, column + 2], fill: `${themed(one.colour)}22` }] : [];
    column += columnsOf(one).length;
    return band;
  });
}

function axesOf(chart) {
  const { zone, unit, xLabel, xSteps, margins } = chart.options;
  // uPlot scales only a whole number of pixels to the screen's density.
  const shared = { stroke: themed("muted"), font: font(12), ticks: { show: false }, gap: 6 };
  const grid = { stroke: themed("line"), width: 1 };
  const timeLabel = (timeS) => (clock(timeS, zone) === "00:00" ? weekday(timeS, zone) : clock(timeS, zone));
  const x = {
    ...shared,
    size: 26,
    space: zone ? 64 : 44,
    grid: { show: false },
    values: (_plot, ticks) => ticks.map(zone ? timeLabel : xLabel),
    ...(zone ? { incrs: MINUTES.map((minutes) => minutes * 60) } : xSteps && { incrs: xSteps }),
  };
  const yAxis = (axisUnit, margin) => ({
    ...shared,
    space: 28,
    values: (_plot, ticks) =>
      ticks.map((tick, index) => {
        const text = tickNumber.format(tick).replace("-", "−");
        return index === ticks.length - 1 ? `${text} ${axisUnit}` : text;
      }),
    size: margin ?? ((_plot, labels) => 12 + 7 * Math.max(4, ...(labels ?? []).map((one) => one.length))),
  });
  const second = chart.visibleSeries.find((one) => one.unit);
  const secondAxis = second && {
    ...yAxis(second.unit, margins?.[1]),
    scale: "second",
    side: 1,
    grid: { show: false },
  };
  return [x, { ...yAxis(unit, margins?.[0]), grid }, secondAxis].filter(Boolean);
}

function rangeWithZero(values) {
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  const margin = 0.1 * (high - low || 1);
  return [low < 0 ? low - margin : 0, high + margin];
}

export function plotOptions(chart, width, hooks, isZoomed) {
  const { zone, height, margins } = chart.options;
  const hasSecondAxis = chart.visibleSeries.some((one) => one.unit);
  const limits = () => chart.figure.limits.map((limit) => limit.y);
  return {
    width,
    height,
    padding: [10, hasSecondAxis ? 0 : (margins?.[1] ?? 16), 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { x: Boolean(zone), y: false, setScale: false } },
    tzDate: (timeS) => uPlot.tzDate(new Date(timeS * 1000), zone),
    scales: {
      x: {
        time: Boolean(zone),
        range: (_plot, min, max) => (!isZoomed() && chart.figure.range) || [min, max],
      },
      y: { range: (_plot, min, max) => rangeWithZero([min, max, ...limits()]) },
      second: { range: (_plot, min, max) => rangeWithZero([min, max]) },
    },
    axes: axesOf(chart),
    series: [{}, ...chart.visibleSeries.flatMap(plotSeries)],
    bands: bandsOf(chart.visibleSeries),
    hooks: {
      ...hooks,
      drawAxes: [(plot) => clipped(plot, () => drawBackdrop(plot, chart.figure.shades))],
      draw: [(plot) => clipped(plot, () => drawRules(plot, chart.figure))],
    },
  };
}

function clipped({ ctx, bbox }, draw) {
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  draw();
  ctx.restore();
}

function hatching(ctx, colour) {
  const side = Math.round(7 * devicePixelRatio);
  const tile = Object.assign(document.createElement("canvas"), { width: side, height: side });
  const pen = Object.assign(tile.getContext("2d"), { strokeStyle: `${colour}99`, fillStyle: `${colour}14` });
  pen.fillRect(0, 0, side, side);
  pen.moveTo(0, side);
  pen.lineTo(side, 0);
  pen.stroke();
  return ctx.createPattern(tile, "repeat");
}

function drawBackdrop(plot, shades) {
  const { ctx, bbox } = plot;
  ctx.fillStyle = themed("line-strong");
  ctx.fillRect(bbox.left, Math.round(plot.valToPos(0, "y", true)), bbox.width, devicePixelRatio);
  for (const { colour, spans, hatched } of shades) {
    ctx.fillStyle = hatched ? hatching(ctx, themed(colour)) : `${themed(colour)}22`;
    for (const span of spans) {
      const [left, right] = span.map((x) => plot.valToPos(x, "x", true));
      ctx.fillRect(left, bbox.top, Math.max(right - left, 2), bbox.height);
    }
  }
}

function drawRules(plot, { marks, limits }) {
  const { ctx, bbox } = plot;
  const [gap, lineHeight] = scaled(5, 14);
  const right = bbox.left + bbox.width;
  Object.assign(ctx, { font: font(11 * devicePixelRatio), lineWidth: devicePixelRatio, textBaseline: "top" });
  const rule = (colour, dashes, from, to) => {
    ctx.strokeStyle = ctx.fillStyle = themed(colour);
    ctx.setLineDash(scaled(...dashes));
    ctx.beginPath();
    ctx.moveTo(...from);
    ctx.lineTo(...to);
    ctx.stroke();
  };
  marks.forEach(({ label, x, colour = "muted" }, index) => {
    const at = plot.valToPos(x, "x", true);
    rule(colour, [2, 3], [at, bbox.top], [at, bbox.top + bbox.height]);
    const fits = at + ctx.measureText(label).width + gap < right;
    ctx.textAlign = fits ? "left" : "right";
    if (at <= right) ctx.fillText(label, fits ? at + gap : at - gap, bbox.top + index * lineHeight);
  });
  for (const { label, y } of limits) {
    const at = plot.valToPos(y, "y", true);
    rule("critical", [6, 4], [bbox.left, at], [right, at]);
    ctx.textAlign = "left";
    ctx.fillText(label, bbox.left + gap, y > 0 ? at + gap : at - lineHeight);
  }
}
