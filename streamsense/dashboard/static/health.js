// A sensor's antennas and counters.
import { list, put } from "./dom.js";
import * as words from "./words.js";

const TONES = new Map([["healthy", "good"], ["suspect", "bad"], ["excluded", "bad"]]);

export function showHealth(card, sensor) {
  const { status, heard } = sensor;
  put(card.querySelector("h3"), `Health of ${sensor.name}${heard ? "" : " when last heard"}`);
  list(card.querySelector("ul"), "antenna", Object.entries(status?.health ?? {}), (node, [number, health]) =>
    put(node, `Antenna ${number} ${health}`, heard ? TONES.get(health) : ""));
  list(card.querySelector("dl"), "figure", status ? figures(status) : [], (node, [name, value, tone]) => {
    put(node.firstElementChild, name);
    put(node.lastElementChild, value, tone);
  });
}

/** The rows of the table, each a name, a value and perhaps a tone. */
function figures(status) {
  const { counters } = status;
  const rows = [];
  if (typeof status.sensitivity === "number") {
    rows.push(["Sensitivity", `${status.sensitivity.toFixed(1)} dB SNR, flat fading`]);
  }
  if (typeof status.sensitivity_dbm === "number") {
    rows.push(["As a level", `${status.sensitivity_dbm.toFixed(1)} dBm in a channel`]);
  }
  rows.push(["Load", `${words.percent(status.load)} of a core`]);
  if (counters.received) {
    rows.push(["Dropped snapshots", words.count(counters.dropped), counters.dropped ? "bad" : ""]);
    rows.push(["Lost snapshots", words.count(counters.lost - counters.settling)]);
    if (counters.settling) rows.push(["Snapshots skipped while retuning", words.count(counters.settling)]);
  }
  rows.push(["Decisions", words.count(counters.windows)]);
  rows.push(["Decisions not sent", words.count(counters.shed), counters.shed ? "bad" : ""]);
  rows.push(["Uptime", words.duration(status.uptime)]);
  return rows;
}
