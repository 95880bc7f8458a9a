// The panel of the last minute: every channel's state and occupied windows, and the chosen channel's statistic.
import { choose, chosenChannel } from "./choice.js";
import { list, put } from "./dom.js";
import * as explain from "./explain.js";
import { shifted } from "./link.js";
import { drawChart, drawWaterfall } from "./plots.js";
import * as words from "./words.js";

const NAME_HEIGHT = 28; // pixels for a row's name, which may take two lines
const ALWAYS_NAMED = 10; // rows that all get the room for a name
const MOST_NAMED = 24; // the same, if a plan names any of them

/** Show the panel. Its charts are drawn again only with `redraw`, since they seldom change. */
export function showMinute(section, sensor, view, redraw) {
  const panel = section.querySelector(".minute");
  const chosen = chosenChannel(sensor);
  panel.hidden = !chosen;
  if (!chosen || !redraw) return;

  const steps = view.lost ? Math.floor(view.elapsed / view.scale.step) : 0;
  panel.querySelector(".legend .away").hidden = !sensor.scans;
  put(panel.querySelector(".marks"), explain.marks(sensor));
  showRows(panel, sensor, chosen, view, steps);

  put(panel.querySelector(".reading"), reading(sensor, chosen));
  const lines = drawChart(panel.querySelector(".chart"), shifted(chosen.peaks, steps), view.scale);
  list(panel.querySelector(".multiples"), "chart-name", lines, (node, { times, top }) =>
    placeName(node, times === 1 ? "threshold" : `× ${words.count(times)}`, top));
}

function reading(sensor, channel) {
  const isFresh = sensor.heard && channel.verdict !== "unknown" && channel.statistic !== null;
  return words.joined(
    words.place(channel),
    channel.label,
    isFresh && `last peak T ${channel.statistic.toFixed(1)}, threshold ${channel.threshold.toFixed(1)}`,
    explain.duty(sensor, channel),
  );
}

/** Draw the channels' rows, older by `steps` columns, with their names and the mark of the chosen one. */
function showRows(panel, sensor, chosen, view, steps) {
  const { channels } = sensor;
  const labels = tellingLabels(channels);
  const height = heightOfRows(channels.length, labels.size > 0);
  const rowHeight = height / channels.length;
  const topOf = (index) => index * rowHeight;
  const rows = channels.map(({ states, cells }) => ({ states: shifted(states, steps), cells: shifted(cells, steps) }));
  const waterfall = panel.querySelector(".waterfall");
  drawWaterfall(waterfall, rows, { height, scale: view.scale, scans: sensor.scans });
  waterfall.onclick = (click) => {
    const clicked = channels[Math.floor(click.offsetY / rowHeight)];
    if (clicked) choose(sensor, clicked);
  };

  const every = Math.ceil(NAME_HEIGHT / rowHeight);
  const named = [];
  for (let first = 0; first + every <= channels.length; first += every) named.push(first + Math.floor(every / 2));
  list(panel.querySelector(".row-names"), "chart-name", named, (node, index) => {
    const channel = channels[index];
    placeName(node, labels.has(channel.label) ? channel.label : words.place(channel), topOf(index) + rowHeight / 2);
  });

  const pointer = panel.querySelector(".pointer");
  pointer.hidden = channels.length === 1;
  pointer.style.top = `${topOf(channels.indexOf(chosen))}px`;
  pointer.style.height = `${Math.max(3, rowHeight)}px`;
}

/** The labels that only one channel has. Channels that share a label are told apart by their frequencies. */
function tellingLabels(channels) {
  const uses = new Map();
  for (const { label } of channels) uses.set(label, (uses.get(label) ?? 0) + 1);
  return new Set([...uses.keys()].filter((label) => label && uses.get(label) === 1));
}

/** The height of all rows together, in pixels. Each gets at least one. */
function heightOfRows(rows, areLabelled) {
  const compact = Math.max(rows, Math.min(256, 80 + 16 * rows));
  const mostNamed = areLabelled ? MOST_NAMED : ALWAYS_NAMED;
  return rows <= mostNamed ? Math.max(compact, rows * NAME_HEIGHT) : compact;
}

function placeName(node, text, middle) {
  put(node, text);
  node.style.top = `${middle}px`;
}
