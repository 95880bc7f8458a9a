// Changes the page only where it differs, so that a selection, the focus and a screen reader are not disturbed.
// Whatever a sensor sent goes in through textContent.

/** Give a node its text, and the tone ("good", "warn", "bad" or none) by which the style colours it. */
export function put(node, text, tone = "") {
  if (node.textContent !== text) node.textContent = text;
  if ((node.dataset.tone ?? "") !== tone) node.dataset.tone = tone;
}

const TYPED = /`([^`]+)`|(?<![\w-])(--[a-z][a-z-]*)/; // a command in backquotes, or an option

/** Give a node a message from the log, with what the user is to type set as code. */
export function putMessage(node, text) {
  if (node.dataset.message === text) return;
  node.dataset.message = text;
  // Splitting gives prose, a command and an option in turn, and one of the last two is undefined each time.
  const parts = text.split(TYPED).map((part, index) => {
    if (index % 3 === 0 || part === undefined) return part ?? "";
    const code = document.createElement("code");
    code.textContent = part;
    return code;
  });
  node.replaceChildren(...parts);
}

/** Set an attribute. */
export function mark(node, name, value) {
  if (node.getAttribute(name) !== String(value)) node.setAttribute(name, value);
}

/** Give `parent` one copy of the template with the id `template` for each item, and call `fill(copy, item)`. */
export function list(parent, template, items, fill) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  while (parent.children.length < items.length) {
    parent.append(document.getElementById(template).content.firstElementChild.cloneNode(true));
  }
  items.forEach((item, index) => fill(parent.children[index], item));
}
