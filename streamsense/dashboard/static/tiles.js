// A tile for each channel, with its state, and the lines that say how to read them.
import { choose, chosenChannel } from "./choice.js";
import { list, mark, put } from "./dom.js";
import * as explain from "./explain.js";
import * as words from "./words.js";

const FEW = 12; // channels that get a tile of full size

export function showTiles(section, sensor, view) {
  const tiles = section.querySelector(".tiles");
  const many = sensor.channels.length > FEW;
  const partialLabels = new Set(sensor.uncovered.map((part) => part.label));
  const chosen = chosenChannel(sensor);
  put(section.querySelector(".scanning"), explain.scan(sensor));
  put(section.querySelector(".hold"), explain.hold(sensor));
  tiles.classList.toggle("many", many);
  list(tiles, "tile", sensor.channels, (tile, channel) => {
    showTile(tile, sensor, channel, view, { many, partialLabels });
    mark(tile, "aria-pressed", channel === chosen);
    tile.onclick = () => choose(sensor, channel);
  });
}

function showTile(tile, sensor, channel, view, { many, partialLabels }) {
  const [name, number, verdict, seen, since, duty] = tile.children;
  const reason = channel.reason && words.reason(channel.reason);
  const lasted = words.duration(view.now - channel.since);
  const began = `since ${words.clock(channel.since)}`;
  const label = partialLabels.has(channel.label) ? `part of ${channel.label}` : channel.label;
  const members = channel.verdict !== "unknown" && channel.sensors?.length && `from ${channel.sensors.join(", ")}`;
  mark(tile, "data-verdict", channel.verdict);
  mark(tile, "title", words.joined(`Channel ${channel.channel}`, label, reason, began, members));
  put(name, words.joined(words.place(channel), label));
  put(number, channel.frequency === null ? "" : `ch ${channel.channel}`); // otherwise the name is the number
  put(verdict, channel.verdict);
  put(seen, sensor.scans ? explain.lastSeen(channel, view.now) : "");
  put(since, many ? lasted : `for ${lasted}, ${began}`);
  put(duty, reason || (many ? "" : words.joined(explain.duty(sensor, channel), members)));
}
