import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { isDeepStrictEqual } from "node:util";
import { ApolloClient, gql, InMemoryCache } from "@apollo/client";
import { GraphQLWsLink } from "@apollo/client/link/subscriptions";
import * as sse from "graphql-sse";
import * as ws from "graphql-ws";
import { WebSocket } from "ws";
import { eventually, fromManual, nginx, postgres, scratchFolder } from "./hosting.js";
import { serve } from "./server.js";

globalThis.WebSocket = WebSocket;

const entities = join(scratchFolder(), "entities.toml");
writeFileSync(entities, fromManual("live", "toml"));

const board = "00000000-0000-0000-0000-0000000000b1";
const grant = `target: {table: "board", id: "${board}"}, with: {type: "user", id: "00000000-0000-0000-0000-000000000002"}`;
const addCard = (title) => `create_card(attributes: {board: "${board}", title: "${title}"})`;
const query = `subscription { read_card(where: {board: "${board}"}) { id attributes { title } } }`;

async function write(server, operation) {
  assert.equal((await server.system.send(`mutation { ${operation} { id } }`)).errors, undefined);
}

/** Keeps each list of titles that it is shown, and each error. */
function screen() {
  const seen = [];
  const show = (cards) => seen.push(cards.map((card) => card.attributes.title));
  const next = ({ data, errors }) => (errors ? seen.push(errors) : show(data.read_card));
  const sink = { next, error: (error) => seen.push(error), complete: () => seen.push("complete") };
  return { seen, show, sink, shows: (...titles) => eventually(() => isDeepStrictEqual(seen.at(-1), titles)) };
}

test("the manual's function shows a board's cards for as long as it is shared", async (t) => {
  const server = await serve(entities);
  const source = fromManual("live", "js")
    .replace("graphql-ws", import.meta.resolve("graphql-ws"))
    .replace("127.0.0.1:4000", new URL(server.origin).host);
  const { watchCards } = await import(`data:text/javascript,${encodeURIComponent(source)}`);
  const { seen, show, shows } = screen();
  t.after(watchCards(server.token(2), board, show));

  await shows();
  await write(server, `create_board(attributes: {id: "${board}"})`);
  await write(server, addCard("Plan"));
  await write(server, `share(${grant})`);
  await shows("Plan");
  await write(server, `unshare(${grant})`);
  await shows();
  assert.deepEqual(seen, [[], ["Plan"], []]);
});

test("the manual's curl prints what it shows", async (t) => {
  const server = await serve(entities);
  const command = fromManual("live", "sh").replace("http://127.0.0.1:4000", server.origin);
  const env = { PATH: process.env.PATH, TOKEN: server.token(1) };
  const curl = spawn("sh", ["-c", `exec ${command}`], { env, stdio: ["ignore", "pipe", "ignore"] });
  t.after(() => curl.kill());
  assert.equal(`${await once(curl.stdout, "data")}`.trim(), fromManual("live", "text"));
});

/** Two of each client, so that the proxy gives each server some. */
function subscribers(t, host, token) {
  const [url, headers] = [`${host}/system/graphql`, { Authorization: `Bearer ${token}` }];
  const noWait = async () => {};
  class FromPage extends WebSocket {
    constructor(address, protocol) {
      super(address, protocol, { origin: `http://${host}` });
    }
  }
  const socket = () =>
    ws.createClient({ url: `ws://${url}`, connectionParams: headers, webSocketImpl: FromPage, retryWait: noWait });
  const clients = [
    (sink) => socket().subscribe({ query }, sink),
    (sink) => sse.createClient({ url: `http://${url}`, headers, retry: noWait }).subscribe({ query }, sink),
    (sink) => {
      const apollo = new ApolloClient({ link: new GraphQLWsLink(socket()), cache: new InMemoryCache() });
      const subscription = apollo.subscribe({ query: gql(query) }).subscribe(sink);
      return () => subscription.unsubscribe();
    },
  ];
  return [...clients, ...clients].map((subscribe) => {
    const own = screen();
    t.after(subscribe(own.sink));
    return own;
  });
}

for (const [name, open] of [
  ["SQLite", () => ({ url: `sqlite://${join(scratchFolder(), "gauze.db")}` })],
  ["PostgreSQL", postgres],
]) {
  test(`graphql-ws, graphql-sse and Apollo follow sharing through nginx and two servers, on ${name}`, async (t) => {
    const database = await open(t);
    const settings = { GAUZE_DATABASE_URL: database.url, GAUZE_LIVE_REFRESH: "1h" };
    const [first, second] = [await serve(entities, settings), await serve(entities, settings)];
    const screens = subscribers(t, await nginx(t, [first, second]), first.token(2));
    const allShow = (...titles) => Promise.all(screens.map((own) => own.shows(...titles)));

    await allShow();
    await write(first, `create_board(attributes: {id: "${board}"})`);
    await write(first, addCard("a"));
    await write(first, `share(${grant})`);
    await allShow("a");

    database.restart?.();
    await eventually(async () => (await fetch(`${second.origin}/health`)).ok);
    await write(second, addCard("b"));
    await allShow("a", "b");
    for (const { seen } of screens) assert.deepEqual(seen, [[], ["a"], ["a", "b"]]);

    first.stop();
    await write(second, `unshare(${grant})`);
    await allShow();
    for (const { seen } of screens) assert.ok(seen.every((shown) => shown.every?.((title) => title.length === 1)));
  });
}

test("both clients carry queries and mutations, and report a bad token", async () => {
  const { system } = await serve(entities);
  const clients = (authorization) => [
    ws.createClient({ url: system.url.replace("http", "ws"), connectionParams: { authorization }, retryAttempts: 0 }),
    sse.createClient({ url: system.url, headers: { authorization }, retryAttempts: 0 }),
  ];
  const all = async (client, query) => {
    const results = [];
    for await (const result of client.iterate({ query })) results.push(result);
    return results;
  };
  for (const client of clients(system.authorization)) {
    const [{ data }] = await all(client, "mutation { create_board { id } }");
    const read = `{ read_board(where: {id: "${data.create_board[0].id}"}) { id } }`;
    assert.deepEqual(await all(client, read), [{ data: { read_board: data.create_board } }]);
  }
  const [socket, events] = clients("Bearer bad");
  await assert.rejects(all(socket, query), { code: 4403 });
  await assert.rejects(all(events, query), /401/);
});
