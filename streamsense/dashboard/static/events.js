// The list of the history's events, newest first: changes of state, and the times of which nothing was recorded.
import { list, mark, put } from "./dom.js";
import { channelName, sensorName } from "./history-rows.js";
import * as words from "./words.js";

const GROWTH = 4; // of the list, each time that older events are asked for

/** Show the events of an answer. `want` is called with changes to what is asked for. */
export function showEvents(answer, want) {
  const { events, asked } = answer;
  list(document.getElementById("events"), "event", events.rows, (row, event) => {
    const [time, verdict, details] = row.children;
    mark(row, "data-verdict", event.gap ? "gap" : event.verdict);
    put(time, words.clock(event.time));
    put(verdict, event.gap ? "gap" : event.verdict);
    put(details, event.gap ? describeGap(event, answer.on_disk) : describeChange(event));
  });
  put(document.getElementById("events-cover"), coverage(answer));

  const older = document.getElementById("events-older");
  older.hidden = !events.more || asked.events >= events.most;
  older.onclick = () => want({ events: Math.min(events.most, GROWTH * asked.events) });
  const all = document.getElementById("events-all");
  all.hidden = !asked.channel;
  all.onclick = () => want({ channel: null });
}

/** Say which events the list holds, and every way in which it is cut. */
function coverage({ events, asked, size }) {
  const whose = asked.channel ? ` of ${sensorName(asked.channel)}, ${channelName(asked.channel)},` : "";
  const changes = `${words.count(events.total)} ${events.total === 1 ? "change" : "changes"}`;
  const sentences = [`${changes}${whose} in the last ${asked.span}.`];
  if (events.more) {
    const oldest = words.clock(events.rows.at(-1).time);
    sentences.push(`The newest ${words.count(events.listed)} are listed, back to ${oldest}. The CSV has the rest.`);
  }
  if (events.cut) {
    const busiest = events.cut.channels === 1 ? "one busy channel" : `${words.count(events.cut.channels)} busy channels`;
    const until = words.clock(events.cut.time);
    sentences.push(`Changes of ${busiest} up to ${until} were dropped, to keep the history within ${size / 1e6} MB.`);
  }
  return sentences.join(" ");
}

function describeChange(event) {
  const reason = event.reason && words.reason(event.reason);
  return words.joined(sensorName(event.channels[0]), whichChannels(event), reason, event.first && "when first heard");
}

function whichChannels({ count, among, channels }) {
  if (count === 1) return channelName(channels[0]);
  if (count === among) return `all ${words.count(count)} channels`;
  const numbers = channels.map((channel) => channel.channel).join(", ");
  const rest = count > channels.length ? ` and ${words.count(count - channels.length)} more` : "";
  return `${words.count(count)} of ${words.count(among)} channels: ${numbers}${rest}`;
}

function describeGap({ gap, since, time }, isOnDisk) {
  if (since === null) {
    return isOnDisk
      ? "The history begins. Nobody was listening before."
      : "The dashboard started. It has no --history file, so nothing is known of the time before.";
  }
  const length = words.length(Math.abs(time - since));
  const from = words.clock(since);
  if (time < since && gap === "down") return `The dashboard started, with its clock ${length} behind its last record.`;
  if (time < since) return `The dashboard's clock was set back by ${length}, from ${from}.`;
  if (gap === "clock") return `The dashboard's clock jumped by ${length}, from ${from}. It was set, or the machine slept.`;
  if (gap === "unwritten") return `The history could not be written for ${length}, from ${from}.`;
  const cause = gap === "held_up" ? "was held up" : "was not running";
  return `Nobody was listening for ${length}, from ${from}: the dashboard ${cause}.`;
}
