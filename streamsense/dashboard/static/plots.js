// Paints the last minute's two charts. trace.py defines states, cells and peaks. Their words are in the page itself.

const IDLE = 1;
const UNKNOWN = 2;
const OCCUPIED = 3;

// A cell is a shade.
const SHADE_BLANK = 0; // no window was measured
const SHADE_CLEAR = 1; // every window that was measured was idle

const TALL_ROW = 12; // pixels from which a row has room for a line below it, and for marks on an occupied state
const MARK_SHARE = 0.3; // of a tall row's height
const CHART_HEIGHT = 140; // pixels

/** Give a canvas its size, and return the means to paint it in CSS pixels. */
function prepare(canvas, height, scale) {
  canvas.style.height = `${height}px`;
  const ratio = devicePixelRatio;
  const width = canvas.clientWidth;
  const style = getComputedStyle(canvas);
  canvas.width = Math.round(width * ratio);
  canvas.height = Math.round(height * ratio);
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  const snap = (value) => Math.round(value * ratio) / ratio;
  return {
    pen,
    width,
    snap,
    colour: (name) => style.getPropertyValue(`--${name}`),
    x: (column) => snap((width * column) / scale.columns),
  };
}

function hatch({ pen, colour }) {
  const size = 8;
  const tile = new OffscreenCanvas(size, size);
  const brush = tile.getContext("2d");
  brush.fillStyle = colour("unknown");
  brush.fillRect(0, 0, size, size);
  brush.fillStyle = colour("hatch");
  for (let step = 0; step < size; step++) brush.fillRect(step, size - 1 - step, 1, 1);
  return pen.createPattern(tile, "repeat");
}

/** Paint a row for each channel, with the first at the top. Each has the arrays `states` and `cells`. */
export function drawWaterfall(canvas, channels, { height, scale, scans }) {
  const easel = prepare(canvas, height, scale);
  const { pen, width, snap } = easel;
  const names = ["idle", "on-idle", "occupied", "burst", "hatch", "card"];
  const colours = Object.fromEntries(names.map((name) => [name, easel.colour(name)]));
  const y = (row) => snap((height * row) / channels.length);
  const isSensing = scans ? columnsWithWindows(channels, scale) : null;
  pen.fillStyle = hatch(easel);
  pen.fillRect(0, 0, width, height);

  channels.forEach((channel, index) => {
    const row = { ...easel, colours, columns: scale.columns, top: y(index), tall: y(index + 1) - y(index) };
    if (row.tall >= TALL_ROW && index < channels.length - 1) {
      row.tall -= 1;
      pen.fillStyle = colours.card;
      pen.fillRect(0, row.top + row.tall, width, 1);
    }
    fillRuns(row, colours.idle, (column) => channel.states[column] === IDLE);
    fillRuns(row, colours.occupied, (column) => channel.states[column] === OCCUPIED);
    if (scans) drawAbsences(row, channel, isSensing);
    drawMarks(row, channel);
  });
}

function columnsWithWindows(channels, scale) {
  const hasWindows = (column) => channels.some((channel) => channel.cells[column] !== SHADE_BLANK);
  return Array.from({ length: scale.columns }, (_, column) => hasWindows(column));
}

/** Fill the stretches of a row whose columns pass `test`. */
function fillRuns({ pen, x, columns, top, tall }, fill, test) {
  pen.fillStyle = fill;
  for (let start = 0; start < columns; start++) {
    if (!test(start)) continue;
    let end = start + 1;
    while (end < columns && test(end)) end++;
    pen.fillRect(x(start), top, x(end) - x(start), tall);
    start = end;
  }
}

/** Between a scan's visits a state is only remembered, so it shrinks to a line. */
function drawAbsences(row, { states, cells }, isSensing) {
  const { colours } = row;
  const thickness = row.tall >= TALL_ROW ? 2 : 1;
  const line = { ...row, top: row.snap(row.top + (row.tall - thickness) / 2), tall: thickness };
  for (const [state, fill] of [[IDLE, colours["on-idle"]], [OCCUPIED, colours.occupied], [UNKNOWN, colours.hatch]]) {
    const isAway = (column) =>
      states[column] === state && cells[column] === SHADE_BLANK && (state !== UNKNOWN || isSensing[column]);
    fillRuns(row, colours.card, isAway);
    if (row.tall > 2 * thickness) fillRuns(line, fill, isAway);
  }
}

/** Mark the columns that had an occupied window: a low strip in a tall row, and otherwise a thin line. */
function drawMarks(row, { states, cells }) {
  const { pen, x, snap, colours, top, tall } = row;
  if (tall >= TALL_ROW) {
    const strip = snap(tall * MARK_SHARE);
    fillRuns({ ...row, top: top + tall - strip, tall: strip }, colours.burst, (column) => cells[column] > SHADE_CLEAR);
    return;
  }
  pen.fillStyle = colours.burst;
  cells.forEach((cell, column) => {
    if (cell <= SHADE_CLEAR || states[column] === OCCUPIED) return;
    pen.fillRect(x(column), top, Math.max(1, snap((x(column + 1) - x(column)) / 2)), tall);
  });
}

/** Paint one channel's peaks. Returns the grid's lines, each with its multiple of the threshold and its `top` in pixels. */
export function drawChart(canvas, peaks, scale) {
  const height = CHART_HEIGHT;
  const { pen, colour, x, width } = prepare(canvas, height, scale);
  const level = (times) => scale.atThreshold + scale.perDoubling * Math.log2(times);
  const low = level(0.25);
  const high = Math.max(level(12), ...peaks) + 4;
  const y = (value) => height * (1 - Math.max(0, value - low) / (high - low));

  const lines = [];
  for (let times = 1; level(times) < high - 2; times *= 10) lines.push({ times, top: Math.round(y(level(times))) });
  pen.fillStyle = colour("line");
  for (const line of lines) pen.fillRect(0, line.top, width, 1);
  pen.fillRect(0, height - 1, width, 1);

  pen.fillStyle = colour("trace");
  pen.strokeStyle = colour("trace");
  pen.lineWidth = 1.5;
  pen.globalAlpha = 0.14;
  pen.beginPath();
  peaks.forEach((peak, column) => {
    if (!peak) return;
    pen.fillRect(x(column), y(peak), x(column + 1) - x(column), height - y(peak));
    if (peaks[column - 1]) pen.lineTo(x(column), y(peak));
    else pen.moveTo(x(column), y(peak));
    pen.lineTo(x(column + 1), y(peak));
  });
  pen.globalAlpha = 1;
  pen.stroke();

  pen.strokeStyle = colour("occupied");
  pen.setLineDash([5, 4]);
  pen.beginPath();
  pen.moveTo(0, y(level(1)));
  pen.lineTo(width, y(level(1)));
  pen.stroke();
  return lines;
}
