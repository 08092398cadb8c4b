// Builds elements. Strings only ever become text nodes, so a user's text is never markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(2).filter((child) => child !== null));
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Leaves alone what has not changed, so that focus and selected text survive a refresh.
export function show(parent, ...children) {
  const next = [...fill(parent.cloneNode(false), {}, children).childNodes];
  const old = [...parent.childNodes];
  next.forEach((node, i) => {
    if (!old[i]) parent.append(node);
    else if (!old[i].isEqualNode(node)) old[i].replaceWith(node);
  });
  for (const extra of old.slice(next.length)) extra.remove();
}

export function table(heads, rows) {
  const head = html("tr", {}, heads.map((text) => html("th", { scope: "col" }, text)));
  const body = rows.map((cells) => html("tr", {}, cells.map((cell) => html("td", {}, cell))));
  return html("table", {}, html("thead", {}, head), html("tbody", {}, body));
}

export const quiet = (text) => html("p", { class: "quiet" }, text);
export const badge = (text, tone = "") => html("span", { class: `badge ${tone}` }, text);
