// What a duty covers, and what the hold, a scan and single windows mean for a state.
import { lacksCalibration } from "./condition.js";
import * as words from "./words.js";

const JUST_NOW = 1.5; // seconds, since a state's repeats are half a second apart
const NOTICEABLE = 1.05; // times the hold, from which its length by the clock is worth a word

/** A length of time, rounded to as many digits as matter: "0.25 s", "16.4 s", "3 min". */
function length(seconds) {
  if (seconds >= 120) return words.duration(seconds);
  return `${Number(seconds.toPrecision(seconds < 1 ? 2 : 3))} s`;
}

/** A channel's duty, with the signal that it rests on, or "" if it has none. */
export function duty(sensor, channel) {
  if (channel.duty === null) return "";
  if (channel.duty === 1 && lacksCalibration(sensor)) return ""; // no window could have been idle
  const seconds = channel.duty_seconds;
  let covered = `${words.count(channel.duty_windows)} windows`;
  if (seconds !== null) covered = length(seconds >= 2 ? Math.round(seconds) : seconds);
  return `duty ${words.percent(channel.duty)} of ${covered} sensed`;
}

/** When a scan last looked at a channel. `now` is a Unix time. */
export function lastSeen(channel, now) {
  if (channel.last_seen === null) return "not seen yet";
  const age = now - channel.last_seen;
  return age < JUST_NOW ? "seen just now" : `seen ${words.duration(age)} ago`;
}

/** Say that a sensor scans, or "" if it does not. */
export function scan(sensor) {
  if (!sensor.scans) return "";
  const { scan: centres, dwell } = sensor.status.settings;
  const round = dwell ? `${centres.length} bands in turn, for ${length(dwell)} each` : "several bands in turn";
  return `Scanning ${round}. A state dates from its band's last visit: what began since then has not been heard.`;
}

/** Say what the hold does, with its length if the sensor gives that. */
export function hold(sensor) {
  if (!sensor.status || !sensor.channels.length) return "";
  if (lacksCalibration(sensor)) return "Without a calibration, a quiet channel is unknown, and never idle.";
  const { hold: seconds, wall_hold: byTheClock } = sensor.status.settings;
  const meanwhile = "Until then it stays occupied, or unknown after a start or a gap.";
  if (seconds === null) return `A channel turns idle only once it has been quiet for the sensor's hold. ${meanwhile}`;
  let rule = `The hold is ${length(seconds)}: a channel turns idle only once it has been quiet for that long`;
  if (byTheClock > NOTICEABLE * seconds) rule += `, which takes up to ${length(byTheClock)} in this scan`;
  return `${rule}. ${meanwhile}`;
}

/** Say why an occupied window need not make a channel occupied. */
export function marks(sensor) {
  const settings = sensor.status?.settings;
  const rule = "The rows show each channel's state, which weighs many windows.";
  if (!settings || settings.antennas === 1 || !(settings.pfa > 0)) return rule;
  return `${rule} Noise alone makes about one window in ${words.count(Math.round(1 / settings.pfa))} occupied.`;
}
