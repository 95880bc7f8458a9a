// A tile for each channel, with its state.
import { choose, chosenChannel } from "./choice.js";
import { list, mark, put } from "./dom.js";
import * as words from "./words.js";

const FEW = 12; // channels that get a tile of full size

export function showTiles(section, sensor, view) {
  const tiles = section.querySelector(".tiles");
  const many = sensor.channels.length > FEW;
  const chosen = chosenChannel(sensor);
  tiles.classList.toggle("many", many);
  list(tiles, "tile", sensor.channels, (tile, channel) => {
    showTile(tile, channel, view, many);
    mark(tile, "aria-pressed", channel === chosen);
    tile.onclick = () => choose(sensor, channel);
  });
}

function showTile(tile, channel, view, many) {
  const [name, verdict, since, duty] = tile.children;
  const reason = channel.reason && words.reason(channel.reason);
  const lasted = words.duration(view.now - channel.since);
  const began = `since ${words.clock(channel.since)}`;
  const members = channel.verdict !== "unknown" && channel.sensors?.length && `from ${channel.sensors.join(", ")}`;
  mark(tile, "data-verdict", channel.verdict);
  mark(tile, "title", words.joined(words.place(channel), channel.label, reason, began, members));
  put(name, words.joined(words.place(channel), !many && channel.label));
  put(verdict, channel.verdict);
  put(since, many ? words.joined(lasted, reason || channel.label) : `for ${lasted}, ${began}`);
  put(duty, reason || words.joined(channel.duty !== null && `duty cycle ${words.percent(channel.duty)}`, members));
}
