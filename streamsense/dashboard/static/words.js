// Numbers and reasons as people read them.

const REASONS = {
  expired: "no fresh state",
  unheard: "sensor silent",
  clock: "clocks differ",
  same_name: "two sensors share this name",
  pulse: "a pulse was heard",
  level_rose: "the level rose",
  level_fell: "the level fell",
  imbalance: "one antenna is far louder",
  frozen: "the samples repeat",
  filled: "lost samples were filled in",
  behind: "samples come late",
  not_covered: "not covered",
  bad_antenna: "an antenna is bad",
  disconnected: "no receiver",
  stalled: "no samples come",
  overload: "samples were dropped",
  stale: "no recent evidence",
  no_connection: "dashboard out of reach",
};

export const reason = (code) => (Object.hasOwn(REASONS, code) ? REASONS[code] : code.replaceAll("_", " "));
export const percent = (share) => `${(share * 100).toFixed(share > 0 && share < 0.1 ? 1 : 0)}%`;
export const count = (number) => number.toLocaleString("en");
export const counted = (number, noun) => (number === 1 ? `1 ${noun}` : `${count(number)} ${noun}s`);
export const joined = (...parts) => parts.filter(Boolean).join(" · ");
export const place = (channel) => (channel.frequency === null ? `Channel ${channel.channel}` : hertz(channel.frequency));

/** Say that a part of a label is not sensed. Its edges are given to the hertz, since it may be narrow. */
export function uncovered({ label, reach }) {
  const edges = reach?.map((edge) => Number((edge / 1e6).toFixed(6)));
  const where = edges ? `${edges.join(" to ")} MHz` : "a band that a scan has yet to visit";
  return `${label} is unknown: ${where} is ${REASONS.not_covered}.`;
}

export function hertz(value, unit = "Hz") {
  const [size, prefix] = [[1e6, "M"], [1e3, "k"]].find(([size]) => Math.abs(value) >= size) ?? [1, ""];
  return `${Number((value / size).toFixed(3))} ${prefix}${unit}`;
}

export function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.max(0, Math.floor(seconds / size))} ${unit}`;
}

/** A length of time in its two largest units, such as "3 h 20 min". Unlike `duration`, it suits a sum of times. */
export function length(seconds) {
  if (seconds < 1) return `${Number(seconds.toFixed(3))} s`;
  let rest = Math.round(seconds);
  const parts = [];
  for (const [size, unit] of [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]]) {
    const amount = Math.floor(rest / size);
    rest -= amount * size;
    if (amount > 0 || parts.length > 0) parts.push(amount > 0 && `${amount} ${unit}`);
  }
  return parts.slice(0, 2).filter(Boolean).join(" ");
}

const twoDigits = (number) => String(number).padStart(2, "0");

/** The browser's time zone at a Unix time, such as "UTC", "UTC+1" or "UTC−3:30". It suits the caption of an axis. */
export function zone(seconds) {
  const east = -new Date(seconds * 1000).getTimezoneOffset(); // minutes
  if (east === 0) return "UTC";
  const sign = east > 0 ? "+" : "−";
  const hours = Math.floor(Math.abs(east) / 60);
  const minutes = Math.abs(east) % 60;
  return minutes ? `UTC${sign}${hours}:${twoDigits(minutes)}` : `UTC${sign}${hours}`;
}

/** The day of a Unix time in the browser's zone, such as "2026-03-09". */
export function day(seconds) {
  const date = new Date(seconds * 1000);
  return `${date.getFullYear()}-${twoDigits(date.getMonth() + 1)}-${twoDigits(date.getDate())}`;
}

/** The time of day alone, such as "14:05:09". It is for the ticks of an axis whose caption gives the `zone`. */
export const timeOfDay = (seconds) => new Date(seconds * 1000).toTimeString().slice(0, 8);

/** A Unix time with its zone, such as "14:05:09 UTC+1". The day comes first, unless it is today. */
export function clock(seconds) {
  const time = `${timeOfDay(seconds)} ${zone(seconds)}`;
  const isToday = day(seconds) === day(Date.now() / 1000);
  return isToday ? time : `${day(seconds)} ${time}`;
}
