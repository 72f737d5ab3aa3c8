// The frame of the console: tokens, the chosen agent, and the view that the address names.

import { addToken, agentName, hasExpired, me, save, session } from "./api.js";
import { bar, button, dialog, fill, form, h, hint, labelled, loadInto, problem, select, submit } from "./dom.js";
import { listView } from "./list.js";
import { rowView } from "./row.js";
import { loadSchema } from "./schema.js";

const part = (/** @type {string} */ tag) => /** @type {HTMLElement} */ (document.querySelector(tag));
const [header, nav, main] = [part("header"), part("nav"), part("main")];

/** @type {import("./schema.js").Schema | undefined} */
let schema;

/** @type {(agent: import("./api.js").Agent) => string} */
const label = ({ type, id, token }) => agentName(type, id) + (hasExpired(token) ? ", token expired" : "");

/** @type {(done: () => void) => HTMLElement} */
function tokenForm(done) {
  const box = h("textarea", { rows: 4, required: true, spellcheck: false, autocomplete: "off" });
  async function add() {
    for (const token of box.value.split(/\s+/).filter((word) => word && word !== "Bearer")) {
      session.chosen = await addToken(token.replace(/^\w+=/, ""));
    }
    save();
    done();
  }
  const how = "Make one with: gauze token --agent-type TYPE --agent-id UUID. Tokens stay in this tab.";
  return form(add, labelled("Paste one or more tokens", box), hint(how), bar(submit("Add")));
}

async function manageTokens() {
  await dialog("Tokens", (close) => {
    const line = (/** @type {import("./api.js").Agent} */ agent) => {
      const forget = () => {
        Object.assign(session, { agents: session.agents.filter((other) => other !== agent), chosen: 0 });
        save();
        close();
      };
      return h("div", { className: "bar title" }, h("span", {}, label(agent)), button("Forget", forget));
    };
    return [...session.agents.map(line), tokenForm(close)];
  });
  showHeader();
  showView();
  header.querySelector("button")?.focus();
}

function showHeader() {
  const agents = Object.assign(select(session.agents.map(label)), { selectedIndex: session.chosen });
  agents.onchange = () => {
    session.chosen = agents.selectedIndex;
    save();
    showView();
  };
  const links = [me() && button("Tokens", manageTokens), h("a", { href: "graphiql" }, "GraphiQL")];
  fill(header, h("strong", {}, "Gauze"), me() && labelled("Acting as", agents), ...links);
}

/** @param {unknown[]} [failures] Of the tokens in the address. */
function showView(failures = []) {
  // What the last agent saw must not stay on show while the next one's view loads.
  const place = h("div");
  fill(main, ...failures.map(problem), place);
  if (!me()) {
    fill(nav);
    const welcome =
      "The console shows the data as an agent sees it. Add the tokens of two agents to compare their views.";
    return fill(place, h("h1", {}, "Who are you?"), h("p", {}, welcome), tokenForm(start));
  }
  loadInto(place, async () => {
    schema ??= await loadSchema();
    const [, name, id] = location.hash.split("/");
    const entity = name ? schema.entities.find((candidate) => candidate.name === name) : schema.entities[0];
    const link = (/** @type {{name: string}} */ { name }) =>
      h("a", { href: `#/${name}`, ariaCurrent: name === entity?.name ? "page" : null }, name);
    fill(nav, ...schema.entities.map(link));
    const lack = name
      ? "This app has no entity of that name. Choose one above."
      : "This app has no entities. Declare one, and start the server again.";
    if (!entity) return [h("p", { className: "empty" }, lack)];
    document.title = `${entity.name} · Gauze`;
    return [id ? rowView(schema, entity, id) : listView(schema, entity, h("h1", {}, entity.name))];
  });
}

/** Takes the tokens out of an address such as `#owner=TOKEN&guest=TOKEN`, or `#/note?owner=TOKEN`. */
async function start() {
  const [, route = "", tokens = ""] = location.hash.match(/^#(\/[^?]*)?\??(.*)$/) ?? [];
  history.replaceState(null, "", route ? `#${route}` : location.pathname);
  /** @type {unknown[]} */
  const failures = [];
  for (const [name, token] of new URLSearchParams(tokens)) {
    await addToken(token, name).catch((error) => failures.push(error));
  }
  showHeader();
  showView(failures);
}

addEventListener("hashchange", () => start().then(() => main.focus({ preventScroll: true })));
start();
