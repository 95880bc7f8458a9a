// Asks the dashboard for spectra while somebody looks at them, and keeps each sensor's last half minute.
import { duration } from "./words.js";

export const HISTORY = 30; // seconds in a waterfall
const INTERVAL = 250; // milliseconds between questions
const PATIENCE = 3000; // milliseconds for an answer
const LONGEST_ROW = 2.5; // periods for which a spectrum stands in the waterfall, if no other follows
const FLOOR_SHARE = 0.1; // of the bins, which lie below a spectrum's floor
const MOST_BANDS = 256;
const MOST_ROWS = 600; // of a sensor: five times what it should send in HISTORY

const stores = new Map(); // by the sensor's name
let cursor = {}; // where the last answer left off
let wantedAt = -Infinity;
let isAsking = false;

const clocks = () => [performance.now() / 1000, Date.now() / 1000];

/** Seconds since a row was measured. One clock can step back, and the other stops during sleep. */
export function ageOf(row) {
  const [steady, wall] = clocks();
  return Math.max(steady - row.made[0], wall - row.made[1]);
}

/** Whether the next spectrum should long have come. */
export const isOld = (row) => ageOf(row) > Math.max(1.5, 4 * row.period);

export const ageInWords = (row) => (isOld(row) ? `${duration(ageOf(row))} ago` : "now");

/** The row of a band that stands at `ago` seconds in the waterfall, if any does. */
export const rowAt = (band, ago) => band.rows.findLast((row) => ageOf(row) >= ago && ageOf(row) - row.lasts <= ago);

/**
 * A sensor's bands from the lowest, each with a `key`, its newest `message`, and its `rows` from the oldest.
 *
 * A scan's bands stay however old they are. So does the newest of any sensor. The others leave with their last row.
 */
export function bandsOf(name) {
  const store = stores.get(name);
  if (!store) return [];
  for (const band of store.bands.values()) {
    const { message } = band;
    const stays = message === store.message || (message.scanning && message.run === store.message.run);
    const newest = band.rows.at(-1);
    band.rows = band.rows.filter((row) => ageOf(row) - row.lasts < HISTORY || (stays && row === newest));
    if (!band.rows.length) store.bands.delete(band.key);
  }
  return [...store.bands.values()].sort((one, other) => one.message.frequency - other.message.frequency);
}

/** Say that spectra are being looked at. Unless this is said again within a second, they are no longer asked for. */
export function want() {
  wantedAt = performance.now();
  if (!isAsking) keepAsking();
}

async function keepAsking() {
  isAsking = true;
  while (performance.now() - wantedAt < 1000 && !document.hidden) {
    const asked = clocks(); // age counts from the question, so that an answer that was held up is not taken for fresh
    const answer = await ask();
    if (answer) {
      cursor = { boot: answer.boot, serial: answer.serial };
      for (const { age, spectrum } of answer.spectra) keep(spectrum, asked.map((clock) => clock - age));
    }
    await new Promise((wake) => setTimeout(wake, INTERVAL));
  }
  isAsking = false;
}

/** The dashboard's answer, or null if there is none. What is shown then simply grows old. */
async function ask() {
  try {
    const response = await fetch(`spectra?${new URLSearchParams(cursor)}`, { signal: AbortSignal.timeout(PATIENCE) });
    return await response.json();
  } catch {
    return null;
  }
}

function keep(message, made) {
  if (!stores.has(message.sensor)) stores.set(message.sensor, { bands: new Map() });
  const store = stores.get(message.sensor);
  const row = rowOf(message, made);
  if (store.row) shorten(store, message, row);
  store.message = message;
  store.row = row;

  const key = `${message.frequency}/${message.rate}`;
  const rows = store.bands.get(key)?.rows ?? [];
  store.bands.delete(key); // so that the first is the one that was seen longest ago
  store.bands.set(key, { key, message, rows: [...rows.slice(1 - MOST_ROWS), row] });
  if (store.bands.size > MOST_BANDS) store.bands.delete(store.bands.keys().next().value);
}

function rowOf(message, made) {
  const sorted = Float32Array.from(message.level).sort();
  return {
    made,
    period: message.period,
    lasts: LONGEST_ROW * message.period,
    level: Float32Array.from(message.level),
    coherence: message.coherence && Float32Array.from(message.coherence),
    limit: message.coherence_limit,
    floor: sorted[Math.floor(FLOOR_SHARE * sorted.length)],
    peak: sorted.at(-1),
  };
}

/** End the store's newest row where the next begins, or short of that if samples or messages were lost between them. */
function shorten(store, message, row) {
  const apart = Math.max(0, row.made[0] - store.row.made[0]);
  const follows = message.gap === null && message.run === store.message.run && message.seq === store.message.seq + 1;
  store.row.lasts = follows ? Math.min(store.row.lasts, apart) : Math.min(store.row.period, apart / 2);
}
