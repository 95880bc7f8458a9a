// Numbers and reasons as people read them.

const REASONS = {
  expired: "sensor silent",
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
};

export const reason = (code) => (Object.hasOwn(REASONS, code) ? REASONS[code] : code.replaceAll("_", " "));
export const clock = (seconds) => new Date(seconds * 1000).toTimeString().slice(0, 8);
export const percent = (share) => `${(share * 100).toFixed(share > 0 && share < 0.1 ? 1 : 0)}%`;
export const count = (number) => number.toLocaleString("en");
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
