// What the last summary still says now. It goes on ageing while the dashboard does not answer.
import { age } from "./link.js";

const LOST = 1.5; // seconds without a summary, after which the dashboard counts as lost

/**
 * The summary as it stands at this moment. Every panel is drawn from this. It has the summary's fields, and:
 *
 * elapsed: seconds since the summary was made.
 * now:     the Unix time on the dashboard's clock.
 * lost:    whether the dashboard has stopped answering.
 * sensors: each has `heard` too, and those of its channels that have expired are unknown.
 */
export function present(summary) {
  const elapsed = age(summary);
  const view = { ...summary, elapsed, now: summary.time + elapsed, lost: elapsed >= LOST };
  view.sensors = summary.sensors.map((sensor) => ({
    ...sensor,
    heard: !view.lost && elapsed < sensor.valid_for,
    channels: sensor.channels.map((channel) => presentChannel(channel, view)),
  }));
  return view;
}

function presentChannel(channel, view) {
  if (view.elapsed < channel.valid_for) return channel;
  const wasUnknown = channel.verdict === "unknown";
  if (wasUnknown && !view.lost) return channel;
  return {
    ...channel,
    verdict: "unknown",
    reason: view.lost ? "no_connection" : "expired",
    since: wasUnknown ? channel.since : view.time + channel.valid_for,
  };
}

/** Seconds until the first of the summary's states expires, or Infinity if none is left to. */
export function untilExpiry(summary) {
  const elapsed = age(summary);
  const channels = summary.sensors.flatMap((sensor) => sensor.channels);
  const left = channels.map((channel) => channel.valid_for - elapsed);
  return Math.min(...left.filter((seconds) => seconds > 0));
}
