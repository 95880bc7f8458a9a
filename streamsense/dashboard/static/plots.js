// The waterfall and the chart of the statistic. trace.py defines cells and peaks.
import { place } from "./words.js";

// A cell is a shade.
const SHADE_BLANK = 0; // the column was not measured whole
const SHADE_CLEAR = 1; // every window was idle
const SHADE_BUSY = 27; // from here on, a tenth of the windows or more were occupied
const LEFT = 84, BOTTOM = 20;

function prepare(canvas, height, scale) {
  canvas.style.height = `${height + BOTTOM}px`;
  const ratio = devicePixelRatio, width = canvas.clientWidth, style = getComputedStyle(canvas);
  canvas.width = width * ratio;
  canvas.height = (height + BOTTOM) * ratio;
  const pen = canvas.getContext("2d"), colour = (name) => style.getPropertyValue(`--${name}`);
  const snap = (value) => Math.round(value * ratio) / ratio;
  const x = (column) => snap(LEFT + ((width - LEFT) * column) / scale.columns);
  pen.scale(ratio, ratio);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.fillStyle = colour("muted");
  for (let part = 0; part <= 4; part++) {
    pen.textAlign = part === 0 ? "left" : part === 4 ? "right" : "center";
    const ago = (scale.columns * scale.step * (4 - part)) / 4;
    pen.fillText(ago ? `−${ago} s` : "now", x((scale.columns * part) / 4), height + 13);
  }
  pen.textAlign = "right";
  return { pen, colour, x, snap, width };
}

function hatch(pen, colour) {
  const tile = new OffscreenCanvas(8, 8), brush = tile.getContext("2d");
  brush.fillStyle = colour("unknown");
  brush.fillRect(0, 0, 8, 8);
  brush.fillStyle = colour("hatch");
  for (let k = 0; k < 8; k++) brush.fillRect(k, 7 - k, 1, 1);
  return pen.createPattern(tile, "repeat");
}

const waterfallHeight = (rows) => Math.max(rows, Math.min(256, 80 + 16 * rows));

/** The index of the channel at `offset` pixels from the top. The lowest frequency is at the bottom. */
export const rowAt = (offset, rows) => rows - 1 - Math.floor((offset / waterfallHeight(rows)) * rows);

export function drawWaterfall(canvas, channels, chosen, scale) {
  const rows = channels.length, height = waterfallHeight(rows);
  const { pen, colour, x, snap, width } = prepare(canvas, height, scale);
  const [idle, burst, occupied, muted, text] = ["idle", "burst", "occupied", "muted", "text"].map(colour);
  const y = (row) => snap(height - (height * row) / rows), every = Math.ceil((22 * rows) / height);
  pen.fillStyle = hatch(pen, colour);
  pen.fillRect(LEFT, 0, width - LEFT, height);
  channels.forEach((channel, row) => {
    const top = y(row + 1), tall = y(row) - top, cells = channel.cells;
    const runs = (fill, test) => {
      pen.fillStyle = fill;
      for (let start = 0, end; start < cells.length; start = end + 1) {
        for (end = start; end < cells.length && test(cells[end]); ) end++;
        if (end > start) pen.fillRect(x(start), top, x(end) - x(start), tall);
      }
    };
    runs(idle, (cell) => cell !== SHADE_BLANK);
    runs(occupied, (cell) => cell >= SHADE_BUSY);
    pen.fillStyle = burst;
    cells.forEach((cell, k) => {
      if (cell > SHADE_CLEAR && cell < SHADE_BUSY) pen.fillRect(x(k), top, Math.max(1, snap((x(k + 1) - x(k)) / 2)), tall);
    });
    if (tall >= 12 && row) {
      pen.fillStyle = colour("card");
      pen.fillRect(LEFT, top + tall - 1, width - LEFT, 1);
    }
    pen.fillStyle = muted;
    if (row % every === every >> 1 && top + tall / 2 > 6) pen.fillText(place(channel), LEFT - 8, top + tall / 2, LEFT - 8);
    pen.fillStyle = text;
    if (channel === chosen && rows > 1) pen.fillRect(LEFT - 5, top, 3, tall);
  });
}

export function drawChart(canvas, peaks, scale) {
  const height = 140, { pen, colour, x, width } = prepare(canvas, height, scale);
  const level = (times) => scale.atThreshold + scale.perDoubling * Math.log2(times);
  const low = level(0.25), high = Math.max(level(12), ...peaks) + 4;
  const y = (value) => height * (1 - Math.max(0, value - low) / (high - low));
  for (let times = 1; level(times) < high - 2; times *= 10) {
    pen.fillStyle = colour("muted");
    pen.fillText(times === 1 ? "threshold" : `× ${times}`, LEFT - 8, y(level(times)));
    pen.fillStyle = colour("line");
    pen.fillRect(LEFT, Math.round(y(level(times))), width - LEFT, 1);
  }
  pen.fillRect(LEFT, height - 1, width - LEFT, 1);
  pen.strokeStyle = pen.fillStyle = colour("trace");
  pen.lineWidth = 1.5;
  pen.globalAlpha = 0.14;
  pen.beginPath();
  peaks.forEach((peak, k) => {
    if (!peak) return;
    pen.fillRect(x(k), y(peak), x(k + 1) - x(k), height - y(peak));
    pen[peaks[k - 1] ? "lineTo" : "moveTo"](x(k), y(peak));
    pen.lineTo(x(k + 1), y(peak));
  });
  pen.globalAlpha = 1;
  pen.stroke();
  pen.strokeStyle = colour("occupied");
  pen.setLineDash([5, 4]);
  pen.beginPath();
  pen.moveTo(LEFT, y(level(1)));
  pen.lineTo(width, y(level(1)));
  pen.stroke();
}
