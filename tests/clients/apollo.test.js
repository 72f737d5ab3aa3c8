import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { test } from "node:test";
import { ApolloClient, gql, HttpLink, InMemoryCache } from "@apollo/client";
import { PersistedQueryLink } from "@apollo/client/link/persisted-queries";
import { serve } from "./server.js";

const { system } = await serve();

test("Apollo's persisted-query link sends a document's text once, and then its hash by GET", async () => {
  const sent = [];
  const http = new HttpLink({
    uri: system.url,
    headers: { authorization: system.authorization },
    fetch: (url, init) => {
      sent.push(`${init.method} ${`${url}${init.body}`.includes("_agent") ? "text" : "hash"}`);
      return fetch(url, init);
    },
  });
  const sha256 = (text) => createHash("sha256").update(text).digest("hex");
  const link = new PersistedQueryLink({ sha256, useGETForHashedQueries: true }).concat(http);
  const client = new ApolloClient({ link, cache: new InMemoryCache() });

  for (const _ of [1, 2]) {
    const { data } = await client.query({ query: gql`query Who { _agent { type } }`, fetchPolicy: "no-cache" });
    assert.equal(data._agent.type, "user");
  }
  assert.deepEqual(sent, ["GET hash", "POST text", "GET hash"]);
});

test("two queries of one list and a mutation share Apollo's cache, with no type policy", async (context) => {
  const warn = context.mock.method(console, "warn");
  let requests = 0;
  const link = new HttpLink({
    uri: system.url,
    headers: { authorization: system.authorization },
    fetch: (url, init) => {
      requests += 1;
      return fetch(url, init);
    },
  });
  const client = new ApolloClient({ link, cache: new InMemoryCache() });
  const made = await system.send(
    `mutation { create_many_note(attributes: [{title: "a", rank: 1}, {title: "b"}]) { id } }`,
  );
  const [{ id }] = made.data.create_many_note;

  const note = gql`fragment note on Note_Query { id attributes { id title rank } }`;
  const titles = gql`{ read_note { id attributes { id title } } }`;
  const ranks = gql`{ read_note { id attributes { id rank } _access { update } } }`;
  const ranked = gql`{ read_note(filter: {rank: {gt: 0}}) { ...note } } ${note}`;
  const values = async (query, field) =>
    (await client.query({ query })).data.read_note.map(({ attributes }) => attributes[field]);
  const all = async () => [await values(titles, "title"), await values(ranks, "rank"), await values(ranked, "title")];
  assert.deepEqual(await all(), [["a", "b"], [1, null], ["a"]]);

  const mutation = gql`mutation($id: ID) {
    update_note(where: {id: $id}, attributes: {title: "c"}, increment: {rank: 1}) { row { ...note } }
  } ${note}`;
  await client.mutate({ mutation, variables: { id } });
  assert.deepEqual(await all(), [["c", "b"], [2, null], ["c"]]);
  assert.deepEqual([requests, warn.mock.callCount()], [4, 0]);
});
