// Draws a sensor's bands side by side: the channels and the plan, then level and coherence, each over its waterfall.
import { ageInWords, ageOf, HISTORY, isOld } from "./spectra.js";
import * as words from "./words.js";

const LEFT = 50; // pixels for the scales
const LINE = 15; // pixels for a line of text
const WATERFALL = 120; // pixels of height, which is one for each spectrum
const TRACES = { level: 100, coherence: 70 }; // pixels of height
const TICK_PITCH = 65; // pixels between two frequencies on the axis, at the least
const TICK_MARGIN = 12; // and from one to its band's edge
const NUMBER_GAP = 6; // pixels between two channels' numbers, at the least
const LEAST_RANGE = 30; // dB on the scale of level
const MOST_RANGE = 120;
const LEAST_CHANNEL = 8; // pixels of width, below which channels' edges are not drawn over the traces

// Both ramps only grow lighter, so that they read in grey too.
const RAMPS = {
  level: ramp([[8, 10, 38], [44, 62, 150], [40, 150, 190], [190, 225, 130], [255, 255, 225]]),
  coherence: ramp([[16, 8, 26], [110, 30, 120], [215, 75, 85], [250, 165, 70], [255, 245, 205]]),
};

/** 256 colours, each as red, green, blue and alpha, that pass evenly through the stops. */
function ramp(stops) {
  return Array.from({ length: 256 }, (_, shade) => {
    const place = (shade / 256) * (stops.length - 1);
    const [from, to] = stops.slice(Math.floor(place));
    return [...from.map((part, index) => Math.round(part + (to[index] - part) * (place % 1))), 255];
  });
}

export const levelUnit = (message) => (message.one_bit ? "dB of the total" : "dBFS");

/**
 * Where everything lies on a canvas that is `width` pixels wide.
 *
 * columns: each band, with its `left` and `width`.
 * parts:   level and, if any band has it, coherence; each with its scale, and the tops of its trace and waterfall.
 */
export function layOut(bands, width) {
  const gutter = bands.length > 16 ? 1 : 6;
  const pitch = (width - LEFT + gutter) / bands.length;
  const columns = bands.map((band, index) => ({ band, left: LEFT + index * pitch, width: Math.max(0.5, pitch - gutter) }));
  const rows = bands.flatMap((band) => band.rows);
  const scales = [levelScale(rows, bands[0].message)];
  if (rows.some((row) => row.coherence)) scales.push({ name: "coherence", title: "Coherence", low: 0, high: 1, step: 0.5 });

  const channelsTop = bands.length > 1 ? 2 * LINE : 0;
  const planTop = bands.some((band) => band.message.ranges.length) ? channelsTop + LINE + 2 : null;
  let top = (planTop ?? channelsTop) + LINE + 2;
  const parts = scales.map((scale) => {
    const trace = top + LINE + 6;
    const waterfall = trace + TRACES[scale.name] + 4;
    top = waterfall + WATERFALL + LINE + 4;
    return { ...scale, trace, waterfall, height: TRACES[scale.name] };
  });
  return { width, height: top, columns, parts, channelsTop, planTop };
}

/** A scale in whole tens of decibels, from under the lowest floor to over the highest peak. */
function levelScale(rows, message) {
  const floor = rows.reduce((least, row) => Math.min(least, row.floor), Infinity);
  const peak = rows.reduce((most, row) => Math.max(most, row.peak), -Infinity);
  const bottom = 10 * Math.floor((floor - 2) / 10);
  const high = Math.max(bottom + LEAST_RANGE, 10 * Math.ceil(peak / 10));
  const low = Math.max(bottom, high - MOST_RANGE);
  const step = 10 * Math.ceil((high - low) / 50);
  return { name: "level", title: `Level, ${levelUnit(message)} in a bin`, low, high, step };
}

/** What lies under a point: the band's `key`, the `share` of the rate from its centre, and `ago` in a waterfall. */
export function pointAt(layout, x, y) {
  const column = layout.columns.find(({ left, width }) => x >= left && x < left + width);
  if (!column) return null;
  const part = layout.parts.find(({ waterfall }) => y >= waterfall && y < waterfall + WATERFALL);
  return {
    key: column.band.key,
    share: (x - column.left) / column.width - 0.5,
    reach: 0.5 / column.width, // of a pixel, to either side
    ago: part ? ((y - part.waterfall) / WATERFALL) * HISTORY : null,
  };
}

/** Draw it all. `point`, if there is one, is marked by a line. `isStale` covers the traces with hatching. */
export function draw(canvas, layout, point, isStale) {
  const brush = prepare(canvas, layout);
  for (const part of layout.parts) drawScale(brush, part);
  brush.text("channel", LEFT - 4, layout.channelsTop + LINE / 2, "right");
  if (layout.planTop !== null) brush.text("plan", LEFT - 4, layout.planTop + LINE / 2, "right");
  for (const column of layout.columns) {
    const x = (share) => column.left + (share + 0.5) * column.width;
    if (layout.columns.length > 1) drawCaption(brush, column);
    drawSpans(brush, layout, column, x);
    for (const part of layout.parts) {
      drawTrace(brush, part, column, x, isStale);
      drawWaterfall(brush, part, column);
      if (point?.key === column.band.key) drawPoint(brush, part, x(point.share), point.ago);
    }
  }
  for (const part of layout.parts) drawFrequencies(brush, layout, part.waterfall + WATERFALL);
}

/** Size and clear the canvas, and give its pen with the page's colours and the ways to use them. */
function prepare(canvas, { width, height }) {
  canvas.style.height = `${height}px`;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.imageSmoothingEnabled = false;

  const style = getComputedStyle(canvas);
  const names = ["text", "muted", "line", "trace", "unknown", "hatch", "plan"];
  const colours = Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));
  return {
    pen,
    colours,
    hatching: hatching(pen, colours),
    widthOf: (text) => pen.measureText(text).width,
    box(fill, ...place) {
      pen.fillStyle = fill;
      pen.fillRect(...place);
    },
    text(text, x, y, align, fill = colours.muted) {
      pen.fillStyle = fill;
      pen.textAlign = align;
      pen.fillText(text, x, y);
    },
  };
}

function hatching(pen, colours) {
  const tile = new OffscreenCanvas(8, 8);
  const tilePen = tile.getContext("2d");
  tilePen.fillStyle = colours.unknown;
  tilePen.fillRect(0, 0, 8, 8);
  tilePen.fillStyle = colours.hatch;
  for (let step = 0; step < 8; step++) tilePen.fillRect(step, 7 - step, 1, 1);
  return pen.createPattern(tile, "repeat");
}

/** The share of a part's scale that a value reaches, from 0 to 1. */
const shareOf = (part, value) => Math.min(1, Math.max(0, (value - part.low) / (part.high - part.low)));
const yOf = (part, value) => part.trace + part.height * (1 - shareOf(part, value));
const colourOf = (part, share) => RAMPS[part.name][Math.round(255 * share)];

/** Draw a part's title and axes. A bar beside the trace's axis gives each value's colour in the waterfall. */
function drawScale(brush, part) {
  brush.text(part.title, LEFT, part.trace - LINE / 2 - 1, "left", brush.colours.text);
  for (let y = 0; y < part.height; y++) {
    const [red, green, blue] = colourOf(part, 1 - y / part.height);
    brush.box(`rgb(${red} ${green} ${blue})`, LEFT - 9, part.trace + y, 6, 1);
  }
  for (let value = part.high; value >= part.low; value -= part.step) {
    brush.text(String(value).replace("-", "−"), LEFT - 12, Math.min(yOf(part, value), part.waterfall - 8), "right");
  }
  for (const ago of [0, HISTORY / 2, HISTORY]) {
    const y = part.waterfall + 6 + ((WATERFALL - 12) * ago) / HISTORY;
    brush.text(ago ? `−${ago} s` : "now", LEFT - 4, y, "right");
  }
}

/** Write a band's centre and age over it, each if there is room. */
function drawCaption(brush, { band, left, width }) {
  const lines = [nameOf(band.message), ageInWords(band.rows.at(-1))];
  lines.forEach((line, index) => {
    const fitting = [line, line.replace(/ (MHz|ago)$/, "")].find((text) => brush.widthOf(text) < width - 2);
    if (fitting) brush.text(fitting, left + width / 2, (index + 0.5) * LINE, "center", brush.colours.text);
  });
}

export const nameOf = (message) => (message.frequency === null ? "The band" : words.hertz(message.frequency));

/** Draw the strips of the channels and of the plan, and tint the plan's ranges behind the traces. */
function drawSpans(brush, layout, { band }, x) {
  const strip = (span, top, fill, name) => {
    const width = x(span.high) - x(span.low);
    brush.box(fill, x(span.low), top, width > 3 ? width - 1 : width, LINE);
    const text = shortened(brush, name, width - 4);
    if (text) brush.text(text, x(span.low) + width / 2, top + LINE / 2 + 0.5, "center", brush.colours.text);
  };
  for (const span of band.message.channels) strip(span, layout.channelsTop, brush.colours.line, "");
  drawNumbers(brush, band.message.channels, layout.channelsTop + LINE / 2 + 0.5, x);
  for (const span of band.message.ranges) {
    const isIgnored = span.label === null;
    strip(span, layout.planTop, isIgnored ? brush.hatching : brush.colours.plan, span.label ?? "ignored");
    if (isIgnored) continue;
    brush.pen.globalAlpha = 0.35;
    for (const { trace, height } of layout.parts) {
      brush.box(brush.colours.plan, x(span.low), trace, x(span.high) - x(span.low), height);
    }
    brush.pen.globalAlpha = 1;
  }
}

/** Number a band's channels. Where the numbers are wider than the channels, some are left out at even steps. */
function drawNumbers(brush, channels, y, x) {
  const room = Math.max(...channels.map(({ channel }) => brush.widthOf(String(channel)))) + NUMBER_GAP;
  let free = x(-0.5); // the first pixel that no number has taken
  for (const { channel, low, high } of channels.toSorted((one, other) => one.low - other.low)) {
    const middle = x((low + high) / 2);
    if (middle - room / 2 < free || middle + room / 2 > x(0.5)) continue;
    brush.text(String(channel), middle, y, "center", brush.colours.text);
    free = middle + room / 2;
  }
}

/** A name if it fits, or else its last word, since that is where labels tend to differ, or else nothing. */
function shortened(brush, name, width) {
  if (!name || width < LEAST_CHANNEL / 2) return "";
  return [name, `…${name.split(" ").at(-1)}`].find((text) => brush.widthOf(text) <= width) ?? "";
}

function drawTrace(brush, part, { band, left, width }, x, isStale) {
  const { pen, colours } = brush;
  const row = band.rows.at(-1);
  const values = row[part.name];
  if (isStale || !values) brush.box(brush.hatching, left, part.trace, width, part.height);
  for (let value = part.high; value >= part.low; value -= part.step) {
    brush.box(colours.line, left, Math.round(yOf(part, value)), width, 1);
  }
  for (const span of band.message.channels) {
    if (x(span.high) - x(span.low) < LEAST_CHANNEL) continue;
    for (const edge of [span.low, span.high]) brush.box(colours.line, Math.round(x(edge)) - 1, part.trace, 1, part.height);
  }
  if (!values) return;

  pen.lineWidth = 1;
  pen.strokeStyle = isOld(row) ? colours.muted : colours.trace;
  pen.beginPath();
  values.forEach((value, bin) => pen.lineTo(x(bin / values.length - 0.5), yOf(part, value)));
  pen.stroke();
  if (part.name !== "coherence" || row.limit === null) return;

  pen.strokeStyle = colours.text;
  pen.setLineDash([4, 4]);
  pen.beginPath();
  pen.moveTo(left, yOf(part, row.limit));
  pen.lineTo(left + width, yOf(part, row.limit));
  pen.stroke();
  pen.setLineDash([]);
}

/** Draw a band's rows, the newest at the top. Hatching shows wherever there is none. */
function drawWaterfall(brush, part, { band, left, width }) {
  const pixels = Math.max(1, Math.floor(width));
  const image = new ImageData(pixels, WATERFALL);
  const lineAt = (ago) => Math.round((Math.max(0, ago) / HISTORY) * WATERFALL);
  for (const row of band.rows) {
    const age = ageOf(row);
    const top = lineAt(age - row.lasts);
    if (!row[part.name] || top >= WATERFALL) continue;
    const line = lineOf(part, row, pixels);
    const bottom = Math.min(WATERFALL, Math.max(top + 1, lineAt(age)));
    for (let y = top; y < bottom; y++) image.data.set(line, 4 * pixels * y);
  }
  const sheet = new OffscreenCanvas(pixels, WATERFALL);
  sheet.getContext("2d").putImageData(image, 0, 0);
  brush.box(brush.hatching, left, part.waterfall, width, WATERFALL);
  brush.pen.drawImage(sheet, left, part.waterfall, width, WATERFALL);
}

/** A row's colours, which it keeps for as long as the scale and the width stay. A pixel shows its strongest bin. */
function lineOf(part, row, pixels) {
  const terms = `${part.low}/${part.high}/${pixels}`;
  row.lines ??= {};
  if (row.lines[part.name]?.terms !== terms) {
    const values = row[part.name];
    const line = new Uint8ClampedArray(4 * pixels);
    for (let pixel = 0; pixel < pixels; pixel++) {
      const bin = strongestBin(values, (pixel + 0.5) / pixels - 0.5, 0.5 / pixels);
      line.set(colourOf(part, shareOf(part, values[bin])), 4 * pixel);
    }
    row.lines[part.name] = { terms, line };
  }
  return row.lines[part.name].line;
}

/** The number of the largest value within `reach` of `share`. Both are shares of the rate, from the band's centre. */
export function strongestBin(values, share, reach) {
  const binAt = (place) => Math.min(values.length - 1, Math.max(0, Math.round((place + 0.5) * values.length)));
  const last = binAt(share + reach);
  let strongest = binAt(share - reach);
  for (let bin = strongest + 1; bin <= last; bin++) {
    if (values[bin] > values[strongest]) strongest = bin;
  }
  return strongest;
}

function drawPoint(brush, part, x, ago) {
  brush.box(brush.colours.text, x, part.trace, 1, part.height);
  if (ago === null) return;
  const y = part.waterfall + (ago / HISTORY) * WATERFALL;
  brush.box("#000", x - 3, y - 3, 6, 6);
  brush.box("#fff", x - 2, y - 2, 4, 4);
}

/** How a band's frequencies are written: as a `centre` and a `span` in some `unit`. */
export function axisOf({ frequency, rate }) {
  if (rate === null) return { centre: 0, span: 1, unit: "× rate" };
  if (frequency === null) return { centre: 0, span: rate / 1e3, unit: "± kHz" };
  return { centre: frequency / 1e6, span: rate / 1e6, unit: "MHz" };
}

/** Mark frequencies under the bands, as many as fit without touching. */
function drawFrequencies(brush, layout, top) {
  const y = top + 4 + LINE / 2;
  brush.text(axisOf(layout.columns[0].band.message).unit, LEFT - 8, y, "right");
  let free = LEFT - 4; // the first pixel that no label has taken
  for (const { band, left, width } of layout.columns) {
    const axis = axisOf(band.message);
    for (const value of ticksOf(axis, width)) {
      const x = left + ((value - axis.centre) / axis.span + 0.5) * width;
      const text = String(Number(value.toPrecision(12))).replace("-", "−");
      const half = brush.widthOf(text) / 2;
      if (x - half < free || x + half > layout.width) continue;
      brush.box(brush.colours.muted, x - 0.5, top, 1, 4);
      brush.text(text, x, y, "center");
      free = x + half + 8;
    }
  }
}

/** A band's round frequencies, but for those so near an edge as to seem its neighbour's. A narrow band has its centre. */
function ticksOf({ centre, span }, width) {
  if (width < 2 * TICK_PITCH) return [centre];
  const step = roundStep((span * TICK_PITCH) / width);
  const reach = span * (0.5 - TICK_MARGIN / width);
  const first = Math.ceil((centre - reach) / step);
  const last = Math.floor((centre + reach) / step);
  return Array.from({ length: last - first + 1 }, (_, count) => (first + count) * step);
}

/** The least of 1, 2 and 5 times a power of ten that is no less than `least`. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
}
