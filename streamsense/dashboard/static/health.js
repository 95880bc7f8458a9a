// A sensor's antennas, guards and counters.
import { condition } from "./condition.js";
import { list, put } from "./dom.js";
import * as words from "./words.js";

const TONES = new Map([["healthy", "good"], ["suspect", "bad"], ["excluded", "bad"]]);

export function showHealth(card, sensor, view) {
  const { status, heard } = sensor;
  const { isBlind } = condition(sensor, view);
  put(card.querySelector("h3"), heard ? `Health of ${sensor.name}` : `Health of ${sensor.name} when last heard`);
  list(card.querySelector("ul"), "antenna", Object.entries(status?.health ?? {}), (node, [number, health]) => {
    // An antenna's health is that of its last window, which says nothing while the sensor sees nothing.
    const word = isBlind && health === "healthy" ? "not sensing" : health;
    put(node, `Antenna ${number} ${word}`, heard ? TONES.get(word) : "");
  });
  card.querySelector(".caveat").hidden = isBlind || !Object.values(status?.health ?? {}).includes("healthy");
  const rows = status ? figures(sensor, view, isBlind) : [];
  list(card.querySelector("dl"), "figure", rows, (node, [name, value, tone]) => {
    put(node.firstElementChild, name);
    put(node.lastElementChild, value, tone);
  });
}

/** The rows of the table, each a name, a value and perhaps a tone. */
function figures(sensor, view, isBlind) {
  const { status } = sensor;
  const { counters } = status;
  const rows = [];
  if (!isBlind && status.sensitivity !== null) {
    rows.push(["Sensitivity", `${status.sensitivity.toFixed(1)} dB SNR, flat fading`]);
  }
  if (!isBlind && status.sensitivity_dbm !== null) {
    rows.push(["As a level", `${status.sensitivity_dbm.toFixed(1)} dBm in a channel`]);
  }
  if (!isBlind && Object.keys(status.levels).length) rows.push(["Antennas' levels", levels(status.levels)]);
  if (status.guards.length) rows.push(["Guards", status.guards.join(", ")]);
  rows.push(["Load", `${words.percent(status.load)} of a core`]);
  if (counters.received) {
    rows.push(["Dropped snapshots", words.count(counters.dropped), counters.dropped ? "bad" : ""]);
    rows.push(["Lost snapshots", words.count(counters.lost - counters.settling)]);
    if (counters.settling) rows.push(["Skipped while retuning", words.count(counters.settling)]);
  }
  if (counters.reconnections) rows.push(["Reconnections", words.count(counters.reconnections)]);
  rows.push(["Decisions", words.count(counters.windows)]);
  rows.push(["Decisions not sent", words.count(counters.shed), counters.shed ? "bad" : ""]);
  rows.push(["Uptime", words.duration(status.uptime)]);
  const endpoints = Object.keys(view.speakers).filter((endpoint) => view.speakers[endpoint].includes(sensor.name));
  rows.push(["Endpoint", endpoints.join(", ")]);
  return rows;
}

/** Each antenna's level, in the order of their numbers, so that a weak one stands out. */
function levels(byAntenna) {
  const each = Object.values(byAntenna).map(({ level }) => (level === null ? "?" : String(Math.round(level))));
  return `${each.join(", ").replaceAll("-", "−")} dBFS`;
}
