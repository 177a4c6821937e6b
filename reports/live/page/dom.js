// Making and changing elements. Text from the wire reaches the page only through `write`.

export const byId = (id) => document.getElementById(id);

export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function classify(node, names) {
  if (node.className !== names) node.className = names;
}

export function make(tag, names = "", text = "", ...children) {
  const node = document.createElement(tag);
  classify(node, names);
  write(node, text);
  node.append(...children);
  return node;
}

// Give `parent` one child for each item. Children are reused, so focus and scrolling survive.
export function fill(parent, items, create, update) {
  while (parent.childElementCount > items.length) parent.lastElementChild.remove();
  const children = [...parent.children];
  items.forEach((item, index) => {
    update(children[index] ?? parent.appendChild(create(index)), item, index);
  });
}
