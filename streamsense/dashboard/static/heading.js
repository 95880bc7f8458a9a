// The lines that name a sensor and say what it is.
import { condition } from "./condition.js";
import { put } from "./dom.js";
import * as words from "./words.js";

const ORIGINS = new Map([["live", "Receiver"], ["sim", "Simulation"], ["replay", "Replay"]]);

export function showHeading(section, sensor, view) {
  const { status, heard, channels, uncovered } = sensor;
  const { word, tone } = condition(sensor, view);
  section.classList.toggle("silent", !heard);
  put(section.querySelector("h2"), sensor.name);
  put(section.querySelector(".heard"), word, tone);
  put(section.querySelector(".origin"), ORIGINS.get(sensor.origin) ?? sensor.origin);
  put(section.querySelector(".tally"), channels.length + uncovered.length > 1 ? tally(channels, uncovered) : "");
  put(section.querySelector(".about"), status ? about(status) : "");
}

function tally(channels, uncovered) {
  const counted = (verdict) => `${channels.filter((channel) => channel.verdict === verdict).length} ${verdict}`;
  const missing = uncovered.length > 0 && `${words.counted(uncovered.length, "range")} not covered`;
  return words.joined(counted("occupied"), counted("idle"), counted("unknown"), missing);
}

function about(status) {
  const { antennas, rate, window, pfa } = status.settings;
  return words.joined(
    status.sensors?.length ? `Fuses ${status.sensors.join(", ")}` : status.source,
    antennas && (antennas === 1 ? "one antenna" : `${antennas} antennas`),
    rate && words.hertz(rate, "S/s"),
    window && `window ${words.count(window)}`,
    antennas !== 1 && `Pfa ${pfa}`,
  );
}
