// What is wrong: the list at the top of the page, the word in the header, and the tab's title.
// The dashboard words the alarms, in alarms.py. Only what it cannot know is added here.
import { hasVerdict } from "./condition.js";
import { list, mark, put, putMessage } from "./dom.js";
import * as words from "./words.js";

const OPEN = 3; // alarms that are always shown; the rest are folded, so that the tiles stay within reach
const LEVELS = { fault: "Fault", warning: "Warning" };

export function showNotices(view) {
  if (view.lost) {
    showOutage(view.time);
    return;
  }
  const alarms = [...view.alarms, ...view.sensors.filter((sensor) => sensor.heard).flatMap(uncoveredParts)];
  showAlarms(alarms);
  showSummary(summary(view, alarms), alarms[0]);
}

/** Say that the dashboard does not answer. `lastHeard` is the Unix time of its last summary, or null if none came. */
export function showOutage(lastHeard) {
  const alarm = {
    level: "fault",
    title: `The dashboard at ${location.host} does not answer`,
    text:
      "The sensors may still be sensing, but this page cannot tell, so it shows every state as unknown. " +
      "Check the network, and start `streamsense dashboard` again. One that was started by " +
      "`run --dashboard` ends with its daemon. This page keeps trying.",
    last_heard: lastHeard,
  };
  showAlarms([alarm]);
  showSummary({ word: "No connection", tone: "bad" }, alarm);
}

function uncoveredParts(sensor) {
  return sensor.uncovered.map((part) => ({
    level: "warning",
    title: `${sensor.name}: a label is not covered`,
    text: `${words.uncovered(part)} Sense that range too, or narrow the label in --channel-plan.`,
    last_heard: null,
  }));
}

/** The header's word and tone. It is "Live" only while every endpoint's sensor gives verdicts and nothing is wrong. */
function summary(view, alarms) {
  const faults = alarms.filter((alarm) => alarm.level === "fault");
  if (faults.length) return { word: words.counted(faults.length, "fault"), tone: "bad" };
  if (alarms.length) return { word: words.counted(alarms.length, "warning"), tone: "warn" };
  const heard = view.sensors.filter((sensor) => sensor.heard);
  const wanted = Math.max(view.endpoints, view.sensors.length);
  if (heard.length < wanted) return { word: `${heard.length} of ${wanted} heard`, tone: "" };
  if (!heard.every(hasVerdict)) return { word: "Waiting", tone: "" };
  return { word: "Live", tone: "good" };
}

function showSummary({ word, tone }, worst) {
  put(document.getElementById("link"), word, tone);
  const title = worst ? `⚠ ${LEVELS[worst.level]} · ${worst.title} · streamsense` : "streamsense";
  if (document.title !== title) document.title = title;
}

function showAlarms(alarms) {
  const panel = document.getElementById("alarms");
  const fold = panel.querySelector("details");
  const folded = alarms.slice(OPEN);
  panel.hidden = alarms.length === 0;
  list(panel.querySelector("ul"), "alarm", alarms.slice(0, OPEN), showAlarm);
  fold.hidden = folded.length === 0;
  put(fold.querySelector("summary"), `${folded.length} more`);
  list(fold.querySelector("ul"), "alarm", folded, showAlarm);
}

function showAlarm(card, alarm) {
  mark(card, "data-level", alarm.level);
  put(card.querySelector(".level"), LEVELS[alarm.level]);
  put(card.querySelector("strong"), alarm.title);
  putMessage(card.querySelector(".cure"), alarm.text);
  put(card.querySelector(".when"), alarm.last_heard === null ? "" : `Last heard at ${words.clock(alarm.last_heard)}.`);
}
