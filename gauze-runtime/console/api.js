// The agents of this tab, and requests in the name of the chosen one.

import { bar, button, dialog, h, problem } from "./dom.js";

/** @typedef {{name: string, token: string, type: string, id: string}} Agent */
/** @typedef {{query: string, variables?: Record<string, unknown>}} Request */

/** More than this are of no use in a dialog, and take long to fetch. */
const MOST_NODES = 2000;
const KEY = "gauze-console";

/** @type {{agents: Agent[], chosen: number}} */
export const session = JSON.parse(sessionStorage.getItem(KEY) ?? '{"agents": [], "chosen": 0}');

export const save = () => sessionStorage.setItem(KEY, JSON.stringify(session));

/** @type {() => Agent | undefined} */
export const me = () => session.agents[session.chosen];

export class ApiError extends Error {
  /** @param {string} message @param {{code?: string, field?: string}} [extensions] */
  constructor(message, extensions = {}) {
    super(message);
    this.code = extensions.code;
    this.field = extensions.field;
  }
}

/** @type {(token: string) => boolean} */
export function hasExpired(token) {
  try {
    const claims = atob((token.split(".")[1] ?? "").replaceAll("-", "+").replaceAll("_", "/"));
    return JSON.parse(claims).exp * 1000 < Date.now();
  } catch {
    return false;
  }
}

/**
 * The `data` of a request, whose shape is that of its query. Any error is thrown.
 * @type {(request: Request, token?: string) => Promise<any>}
 */
export async function send(request, token = me()?.token ?? "") {
  const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
  const answer = await fetch("system/graphql", { method: "POST", headers, body: JSON.stringify(request) })
    .then((response) => response.json())
    .catch(() => {
      throw new ApiError("the server does not answer; check that it runs, and try again");
    });
  const error = answer.errors?.[0];
  if (error?.extensions?.code === "UNAUTHENTICATED" && hasExpired(token)) {
    throw new ApiError("this token has expired; make a new one with `gauze token`, and add it under Tokens");
  }
  if (error) throw new ApiError(error.message, error.extensions);
  return answer.data;
}

/**
 * The nodes of every page. The query calls its field `page`, and takes `$cursor`.
 * @type {(request: Request) => Promise<any[]>}
 */
export async function allPages(request) {
  const nodes = [];
  for (let { variables } = request; ; ) {
    const { page } = await send({ ...request, variables });
    nodes.push(...page.nodes);
    if (!page.page_info.next_cursor || nodes.length >= MOST_NODES) return nodes;
    variables = { cursor: page.page_info.next_cursor };
  }
}

/**
 * Asks the server whom a token is for, and keeps it in place of that agent's older one.
 * @type {(token: string, name?: string) => Promise<number>}
 */
export async function addToken(token, name) {
  if (!/^[\w-]+\.[\w-]+\.[\w-]*$/.test(token)) {
    throw new ApiError("that is not a token; a token has three parts with dots between them");
  }
  const { type, id } = (await send({ query: "{ _agent { type id } }" }, token))._agent;
  const known = session.agents.findIndex((agent) => agent.type === type && agent.id === id);
  const place = known < 0 ? session.agents.length : known;
  session.agents[place] = { name: name || session.agents[place]?.name || "", token, type, id };
  save();
  return place;
}

/** The end of an id, which is the part that differs, joined so that no line breaks in it. @type {(id: string) => string} */
export const short = (id) => `…\u2060${id.slice(-8)}`;

/** @type {(type: string, id: string) => string} */
export function agentName(type, id) {
  const name = session.agents.find((agent) => agent.type === type && agent.id === id)?.name;
  return name ? `${name} (${type})` : `${type} ${short(id)}`;
}

/** @type {(requests: () => Request[]) => HTMLElement} */
export function showGraphql(requests) {
  /** @type {(label: string, text: string) => HTMLElement} */
  const block = (label, text) => {
    const code = h("pre", { tabIndex: 0 }, text);
    const copy = button(`Copy the ${label}`, async () => {
      // Only a secure page has a clipboard. Elsewhere the text is selected, to copy by hand.
      getSelection()?.selectAllChildren(code);
      await navigator.clipboard?.writeText(text);
    });
    return h("div", {}, code, bar(copy));
  };
  const content = () =>
    requests().flatMap(({ query, variables }) => [
      block("operation", query),
      block("variables", JSON.stringify(variables ?? {}, null, 2)),
    ]);
  const orProblem = () => {
    try {
      return content();
    } catch (error) {
      return [problem(error)];
    }
  };
  return button("Show the GraphQL", () => dialog("GraphQL", orProblem), "quiet");
}
