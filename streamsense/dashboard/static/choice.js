// Which channel of each sensor the charts show. The browser remembers the user's own choice.

const chosen = new Map(); // a channel's number, by the sensor's name
const storageKey = (sensor) => `streamsense.channel.${sensor.name}`;

/** Choose a channel. The page hears the event, and draws itself again. */
export function choose(sensor, channel) {
  chosen.set(sensor.name, channel.channel);
  try {
    localStorage.setItem(storageKey(sensor), channel.channel);
  } catch {
    // A browser may refuse storage. The choice then lasts until the page is left.
  }
  document.dispatchEvent(new Event("redraw"));
}

/** The chosen channel, or undefined if the sensor has none. Until the user chooses, the first to be heard is taken. */
export function chosenChannel(sensor) {
  const { channels } = sensor;
  if (!chosen.has(sensor.name)) {
    const number = remembered(sensor) ?? strongest(channels);
    if (number !== null) chosen.set(sensor.name, number);
  }
  return channels.find((channel) => channel.channel === chosen.get(sensor.name)) ?? channels[0];
}

function remembered(sensor) {
  try {
    const stored = localStorage.getItem(storageKey(sensor));
    return stored === null ? null : Number(stored);
  } catch {
    return null;
  }
}

/** The number of the occupied channel with the greatest statistic, or null if none is occupied. */
function strongest(channels) {
  const occupied = channels.filter((channel) => channel.verdict === "occupied");
  if (!occupied.length) return null;
  return occupied.reduce((best, channel) => (channel.statistic > best.statistic ? channel : best)).channel;
}
