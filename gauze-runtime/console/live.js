// Parts of the page that follow a query, over one WebSocket that speaks `graphql-transport-ws`.

import { send } from "./api.js";
import { loadInto, newId } from "./dom.js";
import { authorization, me } from "./session.js";

/** @import {Request} from "./api.js" */
/** @import {Child} from "./dom.js" */

/**
 * @typedef {object} Watch
 * @property {HTMLElement} place
 * @property {Request} request
 * @property {(data: any) => Promise<Child[]>} render
 * @property {string} [shown] The data that is on show, as JSON.
 * @property {boolean} [isSubscribed]
 */

const RECONNECT_MS = 2000;
const BAD_TOKEN = 4403;

/** By the id of its subscription. @type {Map<string, Watch>} */
const watches = new Map();
/** @type {WebSocket | undefined} */
let socket;
let isReady = false;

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
    watch.shown = undefined;
    const data = await send(watch.request);
    watch.shown = JSON.stringify(data);
    if (!watch.place.isConnected) watches.delete(id);
    subscribe(id, watch);
    return watch.render(data);
  });

/** @type {(id: string, watch: Watch) => void} */
function subscribe(id, watch) {
  if (!isReady || watch.isSubscribed || watch.shown === undefined || !watches.has(id)) return;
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
}

/** @type {(message: {type: string, id: string, payload: any}) => void} */
function receive({ type, id, payload }) {
  const watch = watches.get(id);
  if (type === "ping") tell({ type: "pong" });
  if (type === "connection_ack") {
    setReady(true);
    for (const [id, watch] of watches) subscribe(id, watch);
  }
  if (type === "error" && watch) watch.isSubscribed = false;
  if (type !== "next" || !watch || JSON.stringify(payload.data) === watch.shown) return;
  watch.shown = JSON.stringify(payload.data);
  loadInto(watch.place, async () => watch.render(payload.errors ? await send(watch.request) : payload.data));
}

/** @type {(ready: boolean) => void} */
function setReady(ready) {
  isReady = ready;
  if (!ready) for (const watch of watches.values()) watch.isSubscribed = false;
  else delete document.body.dataset.offline;
}

/** Ends the connection of the last agent. @type {() => void} */
export function disconnect() {
  watches.clear();
  const old = socket;
  socket = undefined;
  setReady(false);
  delete document.body.dataset.offline;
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
    setReady(false);
    // Each place then says that the token has ended, in place of what it showed.
    if (code === BAD_TOKEN) return refresh();
    document.body.dataset.offline = "";
    setTimeout(() => {
      if (socket !== own) return;
      socket = undefined;
      connect();
    }, RECONNECT_MS);
  };
}

new MutationObserver(() => stop(({ place, shown }) => shown !== undefined && !place.isConnected)).observe(
  document.body,
  {
    childList: true,
    subtree: true,
  },
);
