// The agents of this tab, and the one that it acts as.

/**
 * @typedef {object} Agent
 * @property {string} name
 * @property {string} token Empty for whoever the server takes a request with no token for.
 * @property {string} type
 * @property {string} id
 */

const KEY = "gauze-console-agents";

/** @type {{agents: Agent[], chosen?: string}} */
const session = JSON.parse(sessionStorage.getItem(KEY) ?? '{"agents": []}');

const save = () => sessionStorage.setItem(KEY, JSON.stringify(session));

/** @type {(party: {type: string, id: string}) => string} */
export const keyOf = ({ type, id }) => `${type} ${id}`;

export const agents = () => session.agents;

/** @type {() => Agent | undefined} */
export const me = () => session.agents.find((agent) => keyOf(agent) === session.chosen);

/** @type {(party: {type: string, id: string}) => boolean} */
export const isMe = (party) => keyOf(party) === session.chosen;

export const isAnonymous = () => me()?.type === "anonymous";

/** @type {(agent: Agent | undefined) => void} */
export function choose(agent) {
  session.chosen = agent && keyOf(agent);
  save();
}

/** Keeps an agent, in place of an older entry for it. @type {(agent: Agent) => Agent} */
export function keep(agent) {
  const known = session.agents.find((other) => keyOf(other) === keyOf(agent));
  if (known) Object.assign(known, agent, { name: agent.name || known.name });
  else session.agents.push(agent);
  session.agents.sort((a, b) => Number(a.type === "anonymous") - Number(b.type === "anonymous"));
  save();
  return known ?? agent;
}

/** @type {(isGone: (agent: Agent) => boolean) => void} */
export function forget(isGone) {
  session.agents = session.agents.filter((agent) => !isGone(agent));
  choose(me() ?? session.agents.find(({ type }) => type !== "anonymous"));
}

/** A JWT has dots in it, and the token of a sign-in has none. @type {(token: string) => boolean} */
export const isSignIn = (token) => token !== "" && !token.includes(".");

/** @type {(token: string) => boolean} */
export function hasExpired(token) {
  try {
    const claims = atob((token.split(".")[1] ?? "").replaceAll("-", "+").replaceAll("_", "/"));
    return JSON.parse(claims).exp * 1000 < Date.now();
  } catch {
    return false;
  }
}

/** @type {(token: string | undefined) => {authorization?: string}} */
export const authorization = (token) => (token ? { authorization: `Bearer ${token}` } : {});
