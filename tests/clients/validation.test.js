import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import * as graphql from "graphql";
import { createClient } from "graphql-sse";
import { serve } from "./server.js";

const { system } = await serve();
const schema = await system.introspect();

/** Valid and invalid documents, under the name of the rule that they try. */
const documents = JSON.parse(readFileSync(new URL("documents.json", import.meta.url), "utf8"));

/** The harmless differences, which docs/security.md lists. Each must still be one. */
const judgedOtherwise = [
  "query() { __typename }",
  "{ ...on } fragment on on Query { __typename }",
  "queryA { __typename }",
  "{ ...F } fragmentF on Query { __typename }",
];

function isValid(text, rules) {
  try {
    return graphql.validate(schema, graphql.parse(text), rules).length === 0;
  } catch {
    return false;
  }
}

async function firstEvent(query) {
  const client = createClient({ url: system.url, headers: { authorization: system.authorization } });
  for await (const result of client.iterate({ query })) return result;
}

test("the table breaks every rule that this schema can break", () => {
  const elsewhere = /KnownOperationTypes|Defer|Stream|IntrospectionDepth/;
  for (const rule of graphql.specifiedRules.filter(({ name }) => !elsewhere.test(name))) {
    const breaks = (text) => isValid(text, []) && !isValid(text, [rule]);
    assert.ok(documents[rule.name]?.some(breaks), rule.name);
  }
});

for (const [rule, texts] of Object.entries(documents)) {
  test(`${rule}: the server accepts what graphql-js accepts`, async () => {
    const differences = [];
    for (const text of texts) {
      const operationName = text.includes("query A") ? "A" : null;
      const response = await (text.startsWith("subscription")
        ? firstEvent(text)
        : system.send(text, {}, operationName));
      // A document that is refused does not run, and so has no `data`.
      const expected = isValid(text) !== judgedOtherwise.includes(text);
      if ("data" in response !== expected) differences.push([text, response.errors?.[0].message]);
    }
    assert.deepEqual(differences, []);
  });
}
