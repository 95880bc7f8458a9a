// Which channel of each sensor the charts show.

const chosen = new Map(); // a channel's number, by the sensor's name

/** Choose a channel. The page hears the event, and draws itself again. */
export function choose(sensor, channel) {
  chosen.set(sensor.name, channel.channel);
  document.dispatchEvent(new Event("redraw"));
}

/** The chosen channel, or undefined if the sensor has none. Until the user chooses, the first to be heard is taken. */
export function chosenChannel(sensor) {
  const { channels } = sensor;
  if (!chosen.has(sensor.name) && channels.some((channel) => channel.verdict === "occupied")) {
    const strongest = channels.reduce((best, channel) => (channel.statistic > best.statistic ? channel : best));
    chosen.set(sensor.name, strongest.channel);
  }
  return channels.find((channel) => channel.channel === chosen.get(sensor.name)) ?? channels[0];
}
