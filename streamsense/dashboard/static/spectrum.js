// The panel of the spectrum: its words, its bands' ages, and the readout under the pointer or the arrow keys.
import { list, mark, put } from "./dom.js";
import { ageInWords, ageOf, bandsOf, HISTORY, isOld, rowAt, want } from "./spectra.js";
import { axisOf, draw, layOut, levelUnit, nameOf, pointAt, strongestBin } from "./spectrum-plot.js";
import * as words from "./words.js";

const FRAME = 200; // milliseconds between two drawings, unless the reader does something
const LONG_STEP = 10; // times the usual, with Shift
const MOST_NAMED = 8; // ranges of the plan, in the legend
const points = new Map(); // by sensor: where the readout is taken, as from `pointAt`
const enlarged = new Map(); // by sensor: the key of the one band that is shown
const drawn = new WeakMap(); // by panel: when it was last brought up to date

/** Show a sensor's panel. Spectra are asked for as long as some panel is open. */
export function showSpectrum(section, sensor) {
  const panel = section.querySelector(".spectrum");
  if (panel.open && sendsSpectra(sensor)) want();
  if (performance.now() - (drawn.get(panel) ?? -Infinity) >= FRAME) show(panel, sensor);
}

const sendsSpectra = (sensor) => Boolean(sensor.status?.on_request.includes("spectrum"));

function show(panel, sensor) {
  drawn.set(panel, performance.now());
  const bands = sendsSpectra(sensor) ? bandsOf(sensor.name) : [];
  const newest = bands.toSorted((one, other) => ageOf(one.rows.at(-1)) - ageOf(other.rows.at(-1)))[0];
  const isStale = Boolean(newest) && isOld(newest.rows.at(-1));
  put(panel.querySelector(".remark"), remarkOn(sensor, newest, isStale), isStale ? "warn" : "");
  panel.querySelector(".picture").hidden = !newest;
  if (!newest || !panel.open) return;

  const alone = bands.filter((band) => band.key === enlarged.get(sensor.name));
  const shown = alone.length ? alone : bands;
  const again = () => show(panel, sensor);
  showBands(panel.querySelector(".bands"), bands, sensor.name, again);
  showLegend(panel, newest.message);
  put(panel.querySelector(".plan"), planInWords(shown));
  put(panel.querySelector(".readout"), readout(shown, points.get(sensor.name)));

  const canvas = panel.querySelector("canvas");
  const layout = layOut(shown, canvas.clientWidth);
  canvas.style.height = `${layout.height}px`;
  followPointer(canvas, layout, sensor.name, again);
  const { top, bottom } = canvas.getBoundingClientRect();
  const isNearTheWindow = bottom > -innerHeight && top < 2 * innerHeight;
  if (isNearTheWindow) draw(canvas, layout, points.get(sensor.name), isStale);
  else canvas.width = 0; // rather blank than out of date
}

/** Say why there is no spectrum, or no fresh one. It is empty if all is well. */
function remarkOn(sensor, newest, isStale) {
  if (!sensor.status) return "Waiting for the sensor's status.";
  if (!sendsSpectra(sensor)) {
    if (sensor.status.sensors) return "A fusing sensor has no spectrum. Add its sensors' endpoints to see theirs.";
    return "This sensor sends no spectrum. Upgrade streamsense there to see one.";
  }
  if (isStale) {
    return `No spectrum for ${words.duration(ageOf(newest.rows.at(-1)))}. What is shown is old.`;
  }
  if (newest) return "";
  if (!sensor.heard) return "There is no spectrum while the sensor is not heard.";
  return "No spectrum yet. It needs usable samples, and a one-bit recording that was split into channels has none.";
}

/** List the bands with their ages, if there are several. Each is a button that shows its band alone. */
function showBands(parent, bands, name, again) {
  list(parent, "spectrum-band", bands.length > 1 ? bands : [], (button, band) => {
    const row = band.rows.at(-1);
    const isAlone = enlarged.get(name) === band.key;
    put(button, words.joined(nameOf(band.message), ageInWords(row)));
    mark(button, "aria-pressed", isAlone);
    button.onclick = () => {
      enlarged.set(name, enlarged.get(name) === band.key ? null : band.key);
      again();
    };
  });
}

function showLegend(panel, message) {
  const { antennas, averages, rate } = message;
  const snapshots = averages * message.level.length;
  const excerpt = rate ? `${Number(((1000 * snapshots) / rate).toPrecision(2))} ms` : `${words.count(snapshots)} snapshots`;
  put(panel.querySelector(".method"), words.joined(
    `${antennas.length > 1 ? "Antennas" : "Antenna"} ${antennas.join(", ")}`,
    rate && `bins of ${words.hertz(rate / message.level.length)}`,
    message.one_bit && "one-bit samples have no true level",
    !message.coherence && "coherence needs two usable antennas",
  ));
  put(panel.querySelector(".excerpt"), excerpt);
  put(panel.querySelector(".noise"), (1 / averages).toFixed(2));
  panel.querySelector(".on-coherence").hidden = !message.coherence;
}

/** Name the plan's ranges, since a narrow strip has no room to. Many are left to the readout. */
function planInWords(bands) {
  const ranges = bands.flatMap((band) => band.message.ranges.toSorted((one, other) => one.low - other.low));
  if (!ranges.length || ranges.length > MOST_NAMED) return "";
  return `The plan, from the left: ${words.joined(...ranges.map((range) => range.label ?? "ignored"))}`;
}

/** Describe the bin at a point or, without one, the strongest in the bands' newest spectra. */
function readout(bands, point) {
  const pointed = bands.find((band) => band.key === point?.key);
  if (!pointed) {
    const [strongest] = bands.toSorted((one, other) => other.rows.at(-1).peak - one.rows.at(-1).peak);
    const row = strongest.rows.at(-1);
    return `Strongest: ${describe(strongest.message, row, strongestBin(row.level, 0, 0.5))}`;
  }
  const row = point.ago === null ? pointed.rows.at(-1) : rowAt(pointed, point.ago);
  if (!row) return `Not measured ${words.duration(point.ago)} ago`;
  return describe(pointed.message, row, strongestBin(row.level, point.share, point.reach));
}

function describe(message, row, bin) {
  const share = bin / row.level.length - 0.5;
  const holdsIt = (span) => span.low <= share && share < span.high;
  const channel = message.channels.find(holdsIt);
  const range = message.ranges.find(holdsIt);
  return words.joined(
    isOld(row) && ageInWords(row),
    frequencyAt(message, share, row.level.length),
    `${row.level[bin].toFixed(1).replace("-", "−")} ${levelUnit(message)}`,
    row.coherence && `coherence ${row.coherence[bin].toFixed(2)}`,
    channel ? `channel ${channel.channel}` : "not sensed",
    range && (range.label ?? "ignored"),
  );
}

/** A bin's frequency, with the digits that tell it from the next. */
function frequencyAt(message, share, bins) {
  const { centre, span, unit } = axisOf(message);
  const digits = Math.min(9, Math.max(0, Math.ceil(-Math.log10(span / bins))));
  const number = (centre + share * span).toFixed(digits).replace("-", "−");
  return `${number} ${unit.replace("± kHz", "kHz from the centre")}`;
}

function followPointer(canvas, layout, name, again) {
  const moveTo = (point) => {
    points.set(name, point);
    again();
  };
  canvas.onpointermove = (event) => moveTo(pointAt(layout, event.offsetX, event.offsetY));
  canvas.onpointerdown = canvas.onpointermove;
  canvas.onpointerleave = (event) => {
    if (event.pointerType === "mouse") moveTo(null); // a finger leaves as soon as it is lifted
  };
  canvas.onblur = () => moveTo(null);
  canvas.onkeydown = (event) => {
    if (!event.key.startsWith("Arrow") || event.altKey) return;
    event.preventDefault();
    moveTo(stepped(layout.columns.map((column) => column.band), points.get(name), event));
  };
}

/** The point after an arrow key: a bin to either side, on into the next band, or a second up or down the waterfall. */
function stepped(bands, point, { key, shiftKey }) {
  const place = bands.findIndex((band) => band.key === point?.key);
  if (place < 0) return { key: bands[0].key, share: 0, reach: 0, ago: null };
  const direction = key === "ArrowRight" || key === "ArrowDown" ? 1 : -1;
  const steps = shiftKey ? direction * LONG_STEP : direction;
  if (key === "ArrowUp" || key === "ArrowDown") {
    const seconds = Math.min(HISTORY - 1, (point.ago ?? 0) + steps);
    return { ...point, ago: seconds > 0 ? seconds : null };
  }
  const share = point.share + steps / bands[place].message.level.length;
  if (share >= -0.5 && share < 0.5) return { ...point, share, reach: 0 };
  const next = bands[place + direction];
  return next ? { ...point, key: next.key, share: share - direction, reach: 0 } : point;
}
