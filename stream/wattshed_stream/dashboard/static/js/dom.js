// Functions that build and update DOM elements.

/**
 * Make an element: `h("a.button", {href}, "text")`. Strings become text nodes, never markup.
 * Attributes are optional; `on...` adds a listener, and `style` takes an object of properties.
 */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag || "div");
  element.classList.add(...classes.filter(Boolean));
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") for (const entry of Object.entries(value)) element.style.setProperty(...entry);
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...shown(children));
  return element;
}

const shown = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** Replace an element's children, keeping the keyboard focus on the equivalent child. */
export function fill(element, ...children) {
  // Keep unchanged nodes, so that any text the user has selected stays selected.
  const wanted = shown(children).map((child, index) => {
    const present = element.childNodes[index];
    return child instanceof Element && child.isEqualNode(present ?? null) ? present : child;
  });
  const identity = (one) => one.dataset.key ?? one.getAttribute("href") ?? one.textContent;
  const namesakes = (one) =>
    [...element.querySelectorAll(one.tagName)].filter((other) => identity(other) === identity(one));
  const focused = element.contains(document.activeElement) ? document.activeElement : null;
  const place = focused && namesakes(focused).indexOf(focused);
  const scrolled = element.querySelector(".scroll")?.scrollLeft;

  // Do not move nodes that stay, such as charts, because moving one loses its hover state and focus.
  for (const node of [...element.childNodes]) if (!wanted.includes(node)) node.remove();
  wanted.forEach((child, index) => {
    const node = child instanceof Node ? child : new Text(child);
    if (element.childNodes[index] !== node) element.insertBefore(node, element.childNodes[index] ?? null);
  });

  if (scrolled) element.querySelector(".scroll")?.scrollTo(scrolled, 0);
  if (focused && !focused.isConnected) namesakes(focused)[place]?.focus({ preventScroll: true });
}
