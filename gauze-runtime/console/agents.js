// Adding agents to this tab, and taking them out.

import { emailOf, signInForms, signOut } from "./accounts.js";
import { ApiError, send } from "./api.js";
import { bar, button, copyable, dialog, form, h, hint, labelled, panel, submit } from "./dom.js";
import { ACCEPT_ROUTE } from "./invitations.js";
import { agentName } from "./names.js";
import { loadProfile } from "./schema.js";
import { agents, choose, forget, hasExpired, isSignIn, keep, me } from "./session.js";

/** @import {Profile} from "./schema.js" */
/** @import {Agent} from "./session.js" */

/** @type {(agent: Agent) => string} */
export const agentLabel = (agent) => agentName(agent) + (hasExpired(agent.token) ? " (token expired)" : "");

/** @type {(token: string) => Promise<{type: string, id: string}>} */
const agentOf = async (token) => (await send({ query: "{ _agent { type id } }" }, token))._agent;

/** Asks the server whom a token is for, and keeps it. @type {(token: string, name?: string) => Promise<Agent>} */
export async function addToken(token, name = "") {
  if (!/^[\w.-]{20,}$/.test(token)) throw new ApiError("that is not a token; paste what `gauze token` prints");
  return keep({ ...(await agentOf(token)), token, name: name || (isSignIn(token) ? await emailOf(token) : "") });
}

/** Undefined if the app has no accounts. @type {Profile | undefined} */
let accounts;

/** Asks whether the app has accounts, and whom it takes a request with no token for. @type {() => Promise<void>} */
export async function findWaysIn() {
  // That can be an anonymous caller or, by the site's own cookie, somebody.
  const [found, profile] = await Promise.all([
    agentOf("").catch(() => undefined),
    loadProfile().catch(() => undefined),
  ]);
  accounts = profile;
  const agent = found && keep({ ...found, token: "", name: "" });
  forget((other) => other.token === "" && other !== agent);
}

/** @type {(done: () => void) => HTMLElement} */
function tokenForm(done) {
  const box = h("textarea", { rows: 3, required: true, spellcheck: false, autocomplete: "off" });
  async function add() {
    for (const token of box.value.split(/\s+/).filter((word) => word && word !== "Bearer")) {
      choose(await addToken(token.replace(/^\w+=/, "")));
    }
    done();
  }
  const how = "Make one with: gauze token --agent-type TYPE --agent-id UUID. Tokens stay in this tab.";
  return form(add, labelled("Paste one or more tokens", box), hint(how), bar(submit("Add")));
}

/** For a tab that acts as nobody yet. @type {(done: () => void) => HTMLElement} */
export function welcomeView(done) {
  const visitor = agents().find(({ type }) => type === "anonymous");
  const visit = () => {
    choose(visitor);
    done();
  };
  const howToStart = [
    h(
      "p",
      {},
      "It shows the data as one person sees it. For a link that opens it as two sample people, run this beside the app’s entities.toml:",
    ),
    copyable("command", `gauze console --listen ${location.host}`),
  ];
  return h(
    "section",
    { className: "card" },
    h("h1", {}, accounts ? "Sign in" : "Welcome to the console"),
    ...(accounts ? [signInForms(accounts, done)] : howToStart),
    panel("way", "Use a token", tokenForm(done)),
    visitor && bar(button("Look around without signing in", visit)),
  );
}

/** @type {() => Promise<void>} */
export function menuDialog() {
  return dialog("Menu", (close) => {
    /** @type {(agent: Agent) => HTMLElement} */
    function item(agent) {
      async function leave() {
        if (isSignIn(agent.token)) await signOut(agent);
        forget((other) => other === agent);
        close();
      }
      const label = isSignIn(agent.token) ? "Sign out" : "Forget";
      const control = Object.assign(submit(label, ""), { ariaLabel: `${label}: ${agentName(agent)}` });
      const id = h("p", { className: "hint code" }, agent.id && `${agent.type} ${agent.id}`);
      return h("li", {}, h("div", {}, h("strong", {}, agentLabel(agent)), id), agent.token && form(leave, control));
    }
    const accept = me() && h("a", { href: `#/${ACCEPT_ROUTE}`, onclick: close }, "Accept an invitation");
    return [
      h("ul", { className: "holders", ariaLabel: "In this tab" }, ...agents().map(item)),
      accounts && panel("way", "Sign in as someone else too", signInForms(accounts, close)),
      panel("way", "Add a token", tokenForm(close)),
      h("div", { className: "bar links" }, accept, h("a", { href: "graphiql" }, "Open GraphiQL")),
    ];
  });
}
