// Parts of the page that follow a query, over one WebSocket that speaks `graphql-transport-ws`.

import { send } from "./api.js";
import { isRefusal, loadInto, newId } from "./dom.js";
import { authorization, me } from "./session.js";

/** @import {Request} from "./api.js" */
/** @import {Child} from "./dom.js" */

/**
 * @typedef {object} Watch
 * @property {HTMLElement} place
 * @property {Request} request
 * @property {(data: any) => Promise<Child[]>} render
 * @property {string} [shown] The data that is on show, as JSON.
 * @property {boolean} [wasAnswered] Until then, its place may not be in the page yet.
 * @property {boolean} [isSubscribed]
 * @property {boolean} [wasRefused] Its last subscription ended in an error, as at a limit.
 */

const RECONNECT_MS = 2000;
const POLL_MS = 5000;
const BAD_TOKEN = 4403;

/** By the id of its subscription. @type {Map<string, Watch>} */
const watches = new Map();
/** @type {WebSocket | undefined} */
let socket;
/** @type {"connecting" | "ready" | "down"} */
let state = "connecting";

/** @type {(message: object) => void} */
const tell = (message) => socket?.send(JSON.stringify(message));

/** Fills a place from a query of one field, and again whenever its result changes. @type {(place: HTMLElement, request: Request, render: Watch["render"]) => void} */
export function watchInto(place, request, render) {
  stop((watch) => watch.place === place);
  const [id, watch] = [newId(), { place, request, render }];
  watches.set(id, watch);
  fetchOnce(id, watch);
}

/** Call it after a write. It reads again whatever no subscription keeps fresh. */
export function refresh() {
  for (const [id, watch] of watches) if (!watch.isSubscribed) fetchOnce(id, watch);
}

/** The first result comes by HTTP, which also works where a proxy takes no WebSockets. @type {(id: string, watch: Watch) => Promise<void>} */
const fetchOnce = (id, watch) =>
  loadInto(watch.place, async () => {
    const data = await send(watch.request)
      .catch((error) => {
        watch.shown = undefined;
        throw error;
      })
      .finally(() => Object.assign(watch, { wasAnswered: true }));
    watch.shown = JSON.stringify(data);
    sweep();
    subscribe(id, watch);
    return watch.render(data);
  });

/** @type {(id: string, watch: Watch) => void} */
function subscribe(id, watch) {
  if (state !== "ready" || watch.isSubscribed || watch.shown === undefined || !watches.has(id)) return;
  watch.isSubscribed = true;
  const payload = { ...watch.request, query: watch.request.query.replace(/^query/, "subscription") };
  tell({ type: "subscribe", id, payload });
}

/** @type {(isOver: (watch: Watch) => boolean) => void} */
function stop(isOver) {
  for (const [id, watch] of watches) {
    if (!isOver(watch)) continue;
    watches.delete(id);
    if (watch.isSubscribed) tell({ type: "complete", id });
  }
  showStatus();
}

/** @type {(message: {type: string, id: string, payload: any}) => void} */
function receive({ type, id, payload }) {
  const watch = watches.get(id);
  if (type === "ping") tell({ type: "pong" });
  if (type === "connection_ack") {
    setState("ready");
    for (const [id, watch] of watches) subscribe(id, watch);
  }
  if (!watch || !["next", "error"].includes(type)) return;
  watch.wasRefused = type === "error";
  watch.isSubscribed = !watch.wasRefused;
  showStatus();
  if (type === "error") return;
  if (payload.errors) fetchOnce(id, watch);
  else show(watch, payload.data);
}

/** @type {(watch: Watch, data: unknown) => void} */
function show(watch, data) {
  if (JSON.stringify(data) === watch.shown) return;
  watch.shown = JSON.stringify(data);
  loadInto(watch.place, () => watch.render(data));
}

/** A row that is revoked must leave the screen even where no subscription says so. @type {(id: string, watch: Watch) => Promise<void>} */
async function poll(id, watch) {
  const isDue = () => watches.has(id) && !watch.isSubscribed && watch.shown !== undefined;
  if (!isDue()) return;
  try {
    const data = await send(watch.request);
    if (isDue()) show(watch, data);
    subscribe(id, watch);
  } catch (error) {
    if (isDue() && isRefusal(/** @type {{code?: string}} */ (error))) fetchOnce(id, watch);
  }
}

/** @type {(next: typeof state) => void} */
function setState(next) {
  state = next;
  if (next !== "ready") for (const watch of watches.values()) watch.isSubscribed = false;
  showStatus();
}

function showStatus() {
  const isBehind = state === "down" || [...watches.values()].some(({ wasRefused }) => wasRefused);
  document.body.toggleAttribute("data-offline", isBehind);
}

/** Ends the connection of the last agent. @type {() => void} */
export function disconnect() {
  watches.clear();
  const old = socket;
  socket = undefined;
  setState("connecting");
  old?.close();
}

/** Connects as the chosen agent, unless that is done. @type {() => void} */
export function connect() {
  if (socket) return;
  const own = new WebSocket(
    new URL("system/graphql", location.href).href.replace("http", "ws"),
    "graphql-transport-ws",
  );
  socket = own;
  own.onopen = () => tell({ type: "connection_init", payload: authorization(me()?.token) });
  own.onmessage = ({ data }) => socket === own && receive(JSON.parse(data));
  own.onclose = ({ code }) => {
    if (socket !== own) return;
    setState(code === BAD_TOKEN ? "connecting" : "down");
    // Each place then says that the token has ended, in place of what it showed.
    if (code === BAD_TOKEN) return refresh();
    setTimeout(() => {
      if (socket !== own) return;
      socket = undefined;
      connect();
    }, RECONNECT_MS);
  };
}

/** Ends the watches whose places have left the page. */
const sweep = () => stop(({ place, wasAnswered }) => !!wasAnswered && !place.isConnected);
new MutationObserver(sweep).observe(document.body, { childList: true, subtree: true });

setInterval(() => {
  for (const [id, watch] of watches) poll(id, watch);
}, POLL_MS);
