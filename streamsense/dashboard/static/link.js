// Asks the dashboard for summaries, one at a time, and keeps the history that they add up to.

const PATIENCE = 3000, RETRY = 500, PAUSE = 20; // milliseconds
const sleep = (time) => new Promise((wake) => setTimeout(wake, time));

/** Seconds since a summary was made, at most. One clock can step back, and the other stops during sleep. */
export const age = (view) => Math.max(performance.now() - view.asked[0], Date.now() - view.asked[1]) / 1000 - view.waited;

/** A copy of `values`, older by `steps` columns. */
export function shifted(values, steps) {
  const moved = new Uint8Array(values.length);
  moved.set(values.subarray(Math.max(0, steps)));
  return moved;
}

function merge(view, before) {
  const [step, columns, atThreshold, perDoubling] = view.scale, known = new Map();
  const key = (sensor, channel) => `${sensor.name}/${channel.channel}/${channel.frequency}`;
  view.scale = { step, columns, atThreshold, perDoubling };
  for (const sensor of before?.boot === view.boot ? before.sensors : []) {
    for (const channel of sensor.channels) known.set(key(sensor, channel), channel);
  }
  for (const sensor of view.sensors) {
    for (const channel of sensor.channels) {
      const old = known.get(key(sensor, channel));
      for (const name of ["states", "cells", "peaks"]) {
        const news = Uint8Array.from(atob(channel[name]), (letter) => letter.charCodeAt(0));
        channel[name] = old ? shifted(old[name], view.column - before.column) : new Uint8Array(columns);
        channel[name].set(news, columns - news.length);
      }
    }
  }
  return view;
}

export async function follow(show) {
  for (let view = null; ; ) {
    // Age counts from the question, so that an answer that was held up cannot pass for a fresh one.
    const asked = [performance.now(), Date.now()];
    const query = new URLSearchParams(view ? { boot: view.boot, version: view.version, column: view.column } : {});
    try {
      const answer = await fetch(`view?${query}`, { signal: AbortSignal.timeout(PATIENCE) });
      view = merge({ ...(await answer.json()), asked }, view);
    } catch {
      await sleep(RETRY);
      continue;
    }
    show(view);
    await sleep(PAUSE);
  }
}
