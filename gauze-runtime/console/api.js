// Requests in the name of the chosen agent.

import { button, copyable, dialog, isRefusal, problem } from "./dom.js";
import { authorization, hasExpired, isAnonymous, isSignIn, me } from "./session.js";

/** @typedef {{query: string, variables?: Record<string, unknown>}} Request */

/** More than this are of no use in a dialog, and take long to fetch. */
const MOST_NODES = 2000;

export class ApiError extends Error {
  /** @param {string} message @param {{code?: string, field?: string}} [extensions] */
  constructor(message, extensions = {}) {
    super(message);
    this.code = extensions.code;
    this.field = extensions.field;
  }
}

/**
 * The `data` of a request, whose shape is that of its query. Any error is thrown.
 * @type {(request: Request, token?: string, realm?: "system" | "environment") => Promise<any>}
 */
export async function send(request, token = me()?.token ?? "", realm = "system") {
  const headers = { ...authorization(token), "content-type": "application/json" };
  const answer = await fetch(`${realm}/graphql`, { method: "POST", headers, body: JSON.stringify(request) })
    .then((response) => response.json())
    .catch(() => {
      throw new ApiError("the server does not answer; check that it runs, and try again");
    });
  const error = answer.errors?.[0];
  if (error?.extensions?.code === "UNAUTHENTICATED") {
    const ended = isSignIn(token) && token === me()?.token && "this sign-in has ended; sign in again under Menu";
    const expired = hasExpired(token) && "this token has expired; `gauze console` and `gauze token` make new ones";
    const closed = realm === "system" && !token && isAnonymous() && "visitors cannot see this; sign in under Menu";
    throw new ApiError(ended || expired || closed || error.message, error.extensions);
  }
  if (error) throw new ApiError(error.message, error.extensions);
  return answer.data;
}

/** A write that reaches no row is no error to the server, but it is to whoever asked. @type {(request: Request) => Promise<void>} */
export async function write(request) {
  const [rows] = Object.values(await send(request));
  if (rows.length === 0) throw new ApiError("nothing was changed: it is gone, or you may no longer change it");
}

/** For what an agent may simply not be allowed. @type {(error: unknown) => undefined} */
export function unlessRefused(error) {
  if (!(error instanceof ApiError && isRefusal(error))) throw error;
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

/** @type {(requests: () => Request[]) => HTMLElement} */
export function showGraphql(requests) {
  const content = () => {
    try {
      return requests().flatMap(({ query, variables }) => [
        copyable("operation", query),
        copyable("variables", JSON.stringify(variables ?? {}, null, 2)),
      ]);
    } catch (error) {
      return [problem(error)];
    }
  };
  return button("Show the GraphQL", () => dialog("GraphQL", content), "quiet");
}
