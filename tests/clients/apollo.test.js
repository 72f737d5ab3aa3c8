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
