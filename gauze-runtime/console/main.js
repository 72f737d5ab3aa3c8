// The frame of the console: the chosen agent, and the view that the address names.

import { mailedLinkView } from "./accounts.js";
import { addToken, agentLabel, findWaysIn, menuDialog, welcomeView } from "./agents.js";
import { button, fill, h, labelled, loadInto, problem, select } from "./dom.js";
import { ACCEPT_ROUTE, acceptView } from "./invitations.js";
import { listView } from "./list.js";
import { connect, disconnect } from "./live.js";
import { capitalised, knownNames, plural, toldApart } from "./names.js";
import { rowView } from "./row.js";
import { loadSchema } from "./schema.js";
import { agents, choose, isAnonymous, keep, keyOf, me } from "./session.js";

/** @import {Child} from "./dom.js" */
/** @import {Schema} from "./schema.js" */

const part = (/** @type {string} */ tag) => /** @type {HTMLElement} */ (document.querySelector(tag));
const [header, nav, main] = [part("header"), part("nav"), part("main")];

/** @type {Schema | undefined} */
let schema;
/** The agent and the token that the view is for. @type {string | undefined} */
let shownFor;

const credentials = () => JSON.stringify([me()?.id, me()?.token]);
const waysIn = findWaysIn();

function showHeader() {
  const agent = me();
  const names = toldApart(agents().map((agent) => [keyOf(agent), agentLabel(agent)]));
  const list = Object.assign(select([...names]), { value: agent && keyOf(agent) });
  list.onchange = () => {
    choose(agents()[list.selectedIndex]);
    showView();
  };
  async function openMenu() {
    await menuDialog();
    showHeader();
    if (credentials() !== shownFor) showView();
    header.querySelector("button")?.focus();
  }
  const offline = h("span", { className: "offline", role: "status" }, "Not live");
  fill(
    header,
    h("strong", {}, "Gauze"),
    offline,
    agent && labelled("Acting as", list),
    agent && button("Menu", openMenu),
  );
}

/** @param {unknown[]} [failures] Of the tokens in the address. */
function showView(failures = []) {
  // What the last agent saw must not stay on show while the next one's view loads.
  const place = h("div");
  fill(main, ...failures.map(problem), place);
  if (credentials() !== shownFor) disconnect();
  shownFor = credentials();
  const [, name, id] = location.hash.split("/");
  const needsSignIn = !me() || (isAnonymous() && name === ACCEPT_ROUTE);
  if (needsSignIn) fill(nav);
  loadInto(place, async () => {
    if (needsSignIn) return [welcomeView(show)];
    schema ??= await loadSchema();
    await learnName(schema);
    if (!place.isConnected) return [];
    if (schema.isLive) connect();
    return [view(schema, name, id)];
  });
}

/** An agent that came with no name is called after its own row. @type {(schema: Schema) => Promise<void>} */
async function learnName(schema) {
  const agent = me();
  const name = agent && !agent.name && !isAnonymous() && (await knownNames(schema, [agent]))(agent);
  if (!agent || !name) return;
  keep({ ...agent, name });
  showHeader();
}

/** @type {(schema: Schema, name?: string, id?: string) => Child} */
function view(schema, name, id) {
  const entity = name ? schema.entities.find((candidate) => candidate.name === name) : schema.entities[0];
  const link = (/** @type {{name: string}} */ { name }) =>
    h("a", { href: `#/${name}`, ariaCurrent: name === entity?.name ? "page" : null }, capitalised(plural(name)));
  fill(nav, ...schema.entities.map(link));
  nav.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
  document.title = entity ? `${capitalised(plural(entity.name))} · Gauze` : "Gauze";
  if (name === ACCEPT_ROUTE) return acceptView(schema, id);
  if (entity) return id ? rowView(schema, entity, id) : listView(schema, entity);
  const lack = name
    ? "This app has no entity of that name. Choose one above."
    : "This app has no entities. Declare one, and start the server again.";
  return h("p", { className: "empty" }, lack);
}

/** @param {unknown[]} [failures] */
function show(failures) {
  showHeader();
  showView(failures);
}

/** Takes the secrets out of an address: a mailed `?action=…&code=…`, or tokens as in `#/note?owner=TOKEN&guest=TOKEN`. */
async function start() {
  const mailed = mailedLinkView(new URLSearchParams(location.search), () => waysIn.then(() => show()));
  const [, route = "", tokens = ""] = location.hash.match(/^#(\/[^?]*)?\??(.*)$/) ?? [];
  history.replaceState(null, "", location.pathname + (route && `#${route}`));
  if (mailed) {
    fill(header, h("strong", {}, "Gauze"));
    return fill(main, mailed);
  }
  await waysIn;
  /** @type {unknown[]} */
  const failures = [];
  for (const [name, token] of new URLSearchParams(tokens)) {
    await addToken(token, name).then(
      (agent) => (!me() || isAnonymous()) && choose(agent),
      (error) => failures.push(error),
    );
  }
  show(failures);
}

addEventListener("hashchange", () => start().then(() => main.focus({ preventScroll: true })));
start();
