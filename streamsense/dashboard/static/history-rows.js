// A row for each channel of the history: its name, a strip of its bins, and a summary that says what it covers.
import { list, mark, put } from "./dom.js";
import * as words from "./words.js";

const HEIGHT = 24; // pixels of a strip, which is one pixel wide for each bin and is stretched by the style
const LEAST_OCCUPIED = 2; // pixels, so that a short transmission shows in a long bin
const LEAST_AWAY = 5; // pixels that have room for a line
const SILENT_OPACITY = 0.45;
const WORTH_SAYING = 1; // seconds of unknown or missing time, from which a summary names them
const ORIGINS = new Map([["live", ""], ["sim", "simulation"], ["replay", "replay"]]);

/** A sensor's name, with its origin unless that is a receiver. */
export const sensorName = ({ sensor, origin }) => words.joined(sensor, ORIGINS.get(origin) ?? origin);

/** A channel of the history by its number, its frequency and its label. */
export function channelName({ channel, frequency, label }) {
  return words.joined(`Channel ${channel}`, frequency !== null && words.hertz(frequency), label);
}

/** Show the answer's channels. `choose` is called with the one whose name is pressed. */
export function showRows(panel, answer, choose) {
  const style = getComputedStyle(panel);
  const names = ["occupied", "idle", "on-idle", "card", "muted"];
  const colours = Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));
  const listened = answer.listened.reduce((sum, milliseconds) => sum + milliseconds, 0) / 1000;
  const rows = answer.channels.map((channel, index) => {
    const isFirstOfSensor = index === 0 || sensorName(channel) !== sensorName(answer.channels[index - 1]);
    return { channel, heading: isFirstOfSensor ? sensorName(channel) : "" };
  });

  list(panel.querySelector(".rows"), "history-row", rows, (row, { channel, heading }) => {
    const [sensor, name, strip, summary] = row.children;
    put(sensor, heading);
    sensor.hidden = !heading;
    put(name, channelName(channel));
    mark(name, "aria-pressed", channel.id === answer.asked.channel?.id);
    name.onclick = () => choose(channel);
    put(summary, summarise(channel.totals, listened));
    drawStrip(strip, channel.bins, answer, colours);
    strip.onpointermove = (pointer) => {
      const index = Math.floor((pointer.offsetX / strip.clientWidth) * strip.width);
      if (index in answer.listened) strip.title = describeBin(channel.bins, index, answer);
    };
  });
  panel.querySelector(".nothing").hidden = rows.length > 0;
  panel.querySelector(".legend .away").hidden = !answer.channels.some((channel) => channel.totals.between_visits > 0);
  const box = panel.querySelector(".rows");
  const more = panel.querySelector(".more");
  put(more, `Scroll the rows for all ${words.counted(rows.length, "channel")}.`);
  more.hidden = box.scrollHeight <= box.clientHeight + 1;
  showAxis(panel.querySelector(".axis"), answer);
}

/** A share that is rounded neither to none nor to all. */
function share(part, whole) {
  if (part > 0 && part / whole < 0.001) return "under 0.1%";
  if (part < whole && part / whole > 0.99) return "over 99%";
  return words.percent(part / whole);
}

/** A channel's times in words. All are in seconds, and `listened` is the dashboard's own. */
function summarise({ occupied, idle, unknown, silent, between_visits: away }, listened) {
  const known = occupied + idle;
  const unheard = listened - known - unknown;
  const isWorthSaying = (seconds) => seconds >= WORTH_SAYING;
  return words.joined(
    known > 0 ? `Occupied ${share(occupied, known)} of ${words.length(known)} known` : "Never known",
    away > 0 && `scan was here for ${words.length(known - away)} of that`,
    isWorthSaying(unknown - silent) && `unknown ${words.length(unknown - silent)}`,
    isWorthSaying(silent) && `sensor silent ${words.length(silent)}`,
    isWorthSaying(unheard) && `not heard ${words.length(unheard)}`,
  );
}

function describeBin(bins, index, answer) {
  const start = words.clock(answer.start + index * answer.width);
  const listened = answer.listened[index] / 1000;
  if (listened === 0) return `From ${start}: nothing was recorded`;
  const times = Object.fromEntries(Object.entries(bins).map(([kind, lengths]) => [kind, lengths[index] / 1000]));
  return `From ${start}: ${summarise(times, listened)}`;
}

/** Pixels for a part of a bin. A part that is there at all gets at least `least`. */
function pixels(part, whole, least) {
  return part > 0 ? Math.max(least, Math.round((HEIGHT * part) / whole)) : 0;
}

/**
 * Draw each bin as a stack of its times: occupied, idle, unknown, silent or unheard, and not recorded, from the bottom.
 * Unknown is left clear, for the style's hatching to show. Idle gets only the pixels that the others leave, and of
 * those, the share in which a scan was elsewhere shrinks to a line.
 */
function drawStrip(canvas, bins, answer, colours) {
  canvas.width = answer.listened.length;
  canvas.height = HEIGHT;
  const pen = canvas.getContext("2d");
  const fill = (colour, index, top, height) => {
    if (height <= 0) return;
    pen.fillStyle = colour;
    pen.fillRect(index, top, 1, height);
  };

  answer.listened.forEach((listened, index) => {
    const elapsed = Math.round(1000 * Math.min(answer.width, answer.time - answer.start - index * answer.width));
    const whole = Math.max(elapsed, listened);
    if (listened === 0) {
      fill(colours.card, index, 0, HEIGHT);
      fill(colours.muted, index, HEIGHT / 2, 1);
      return;
    }
    const unheard = listened - bins.occupied[index] - bins.idle[index] - bins.unknown[index];
    const missing = pixels(whole - listened, whole, 1);
    const silent = pixels(bins.silent[index] + unheard, whole, 1);
    const unknown = pixels(bins.unknown[index] - bins.silent[index], whole, 1);
    const occupied = pixels(bins.occupied[index], whole, LEAST_OCCUPIED);
    const idleTop = missing + silent + unknown;

    fill(colours.card, index, 0, missing);
    fill(colours.muted, index, Math.floor(missing / 2), Math.min(1, missing));
    pen.globalAlpha = SILENT_OPACITY;
    fill(colours.muted, index, missing, silent);
    pen.globalAlpha = 1;
    if (bins.idle[index] > 0) {
      const idle = HEIGHT - occupied - idleTop;
      const away = Math.round((idle * bins.between_visits[index]) / (bins.occupied[index] + bins.idle[index]));
      fill(colours.idle, index, idleTop, idle);
      fill(colours.card, index, idleTop, away);
      if (away >= LEAST_AWAY) fill(colours["on-idle"], index, idleTop + Math.floor(away / 2), 1);
    }
    fill(colours.occupied, index, HEIGHT - occupied, occupied);
  });
}

/** Label the start, the middle and the end of the strips. */
function showAxis(axis, { start, time, width, listened }) {
  const length = width * listened.length;
  const label = length > 2 * 86400 ? words.day : words.timeOfDay;
  const [first, middle, last] = axis.firstElementChild.children;
  put(first, label(start));
  put(middle, label(start + length / 2));
  put(last, `${label(time)} ${words.zone(time)}`);
  axis.hidden = axis.parentElement.querySelector(".rows").children.length === 0;
}
