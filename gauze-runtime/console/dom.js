// Building the page. Text only ever goes into text nodes, so stored markup stays text.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * An element. Keys with a dash in them are attributes, and the rest are properties.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]> & {[attribute: `${string}-${string}`]: string}} [properties]
 * @param {Child[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function h(tag, properties, ...children) {
  const element = document.createElement(tag);
  fill(element, ...children);
  for (const [key, value] of Object.entries(properties ?? {})) {
    if (key.includes("-")) element.setAttribute(key, String(value));
    else Object.assign(element, { [key]: value });
  }
  return element;
}

/** @type {(parent: Element, ...children: Child[]) => void} */
export function fill(parent, ...children) {
  parent.replaceChildren(...children.flatMap((child) => (child ? [child] : [])));
}

/** @type {(label: string, onclick: () => unknown, className?: string) => HTMLButtonElement} */
export const button = (label, onclick, className = "") => h("button", { type: "button", onclick, className }, label);

/** @type {(label: string, className?: string) => HTMLButtonElement} */
export const submit = (label, className = "primary") => h("button", { type: "submit", className }, label);

/** @type {(...children: Child[]) => HTMLElement} */
export const bar = (...children) => h("div", { className: "bar" }, ...children);

/** @type {(text: string) => HTMLElement} */
export const hint = (text) => h("p", { className: "hint" }, text);

/** @type {(text: string, control: HTMLElement) => HTMLElement} */
export function labelled(text, control) {
  control.id ||= newId();
  return h("div", { className: "field" }, h("label", { htmlFor: control.id }, text), control);
}

let ids = 0;
export const newId = () => `id-${++ids}`;

/** @type {(options: (string | [value: string, label: string])[]) => HTMLSelectElement} */
export function select(options) {
  const pairs = options.map((option) => (typeof option === "string" ? [option, option] : option));
  return h("select", {}, ...pairs.map(([value, label]) => h("option", { value }, label)));
}

/** A text with a button that copies it. @type {(label: string, text: string) => HTMLElement} */
export function copyable(label, text) {
  const code = h("pre", { tabIndex: 0 }, text);
  const copy = button(`Copy the ${label}`, async () => {
    // Only a secure page has a clipboard. Elsewhere the text is selected, to copy by hand.
    getSelection()?.selectAllChildren(code);
    await navigator.clipboard?.writeText(text);
  });
  return h("div", {}, code, bar(copy));
}

/** One of several sections of which a single one is open. @type {(group: string, title: string, ...children: Child[]) => HTMLDetailsElement} */
export const panel = (group, title, ...children) =>
  h("details", { name: group, className: "panel" }, h("summary", {}, title), ...children);

/** @type {(caption: string, head: HTMLElement[], rows: Child[][]) => HTMLElement} */
export function table(caption, head, rows) {
  const cell = (/** @type {Child} */ content, /** @type {number} */ column) =>
    h("td", { "data-label": head[column]?.textContent ?? "" }, content);
  const body = rows.map((cells) => h("tr", {}, ...cells.map(cell)));
  const grid = h("table", {}, h("thead", {}, h("tr", {}, ...head)), h("tbody", {}, ...body));
  // It can take the focus, so that a wide table scrolls by keyboard.
  return h("section", { className: "scroll", tabIndex: 0, "aria-label": caption }, grid);
}

/** @type {(error: unknown) => string} */
export function explain(error) {
  const message = error instanceof Error ? error.message : String(error);
  return message
    .replace(/`(.*?)`/g, "“$1”")
    .replace(/^./, (first) => first.toUpperCase())
    .replace(/(?<![.?])$/, ".");
}

/** @type {(error: unknown) => HTMLElement} */
export const problem = (error) => h("p", { className: "error", role: "alert" }, explain(error));

/** @type {(error: {code?: string} | undefined) => boolean} */
export const isRefusal = (error) => error?.code === "FORBIDDEN" || error?.code === "UNAUTHENTICATED";

/**
 * Fills a place with what `load` gives, and says so while it waits or if it fails. The latest call wins.
 * @type {(place: HTMLElement, load: () => Promise<Child[]>) => Promise<void>}
 */
export async function loadInto(place, load) {
  const turn = newId();
  place.dataset.turn = turn;
  place.ariaBusy = "true";
  if (!place.hasChildNodes()) fill(place, h("p", { className: "hint", role: "status" }, "Loading…"));
  const children = await load().catch((error) => {
    // A refusal is no fault, and asking again would not change it.
    if (isRefusal(error)) return [h("p", { className: "empty", role: "status" }, explain(error))];
    const again = button("Try again", () => loadInto(place, load));
    return [problem(error), error?.code === "BAD_INPUT" ? hint("Mend the filter or the address.") : again];
  });
  if (place.dataset.turn !== turn) return;

  // The focus goes to the new control of the same name, or else stays in this place.
  const focused = place.contains(document.activeElement) ? document.activeElement : null;
  fill(place, ...children);
  place.ariaBusy = "false";
  if (!focused) return;
  const controls = /** @type {HTMLElement[]} */ ([...place.querySelectorAll("a, button:enabled")]);
  const name = (/** @type {Element} */ control) => control.ariaLabel ?? control.textContent;
  place.tabIndex = -1;
  (controls.find((control) => name(control) === name(focused)) ?? place).focus();
}

/**
 * A form that runs `action` once at a time, and shows what it throws.
 * @type {(action: () => Promise<unknown>, ...children: Child[]) => HTMLFormElement}
 */
export function form(action, ...children) {
  const outcome = h("div");
  const element = h("form", {}, ...children, outcome);
  element.onsubmit = async (event) => {
    event.preventDefault();
    if (element.ariaBusy === "true") return;
    element.ariaBusy = "true";
    fill(outcome);
    await action().catch((error) => fill(outcome, problem(error)));
    element.ariaBusy = "false";
  };
  return element;
}

/**
 * Opens a modal dialog, and ends when it has closed.
 * @type {(title: string, content: (close: () => void) => Child[]) => Promise<void>}
 */
export function dialog(title, content) {
  const heading = h("h2", { id: newId() }, title);
  const element = h("dialog", { "aria-labelledby": heading.id });
  const close = () => element.close();
  fill(element, h("div", { className: "bar title" }, heading, button("Close", close)), ...content(close));
  document.body.append(element);
  element.showModal();
  /** @type {HTMLElement | null} */ (element.querySelector("input:not([hidden]), textarea, select"))?.focus();
  return new Promise((resolve) => {
    element.onclose = () => resolve(element.remove());
  });
}
