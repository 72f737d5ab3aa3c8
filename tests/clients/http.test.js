import assert from "node:assert/strict";
import { test } from "node:test";
import { auditServer } from "graphql-http";
import { serve } from "./server.js";

const { system, database, environment } = await serve();

for (const [realm, { url, authorization }] of Object.entries({ system, database, environment })) {
  test(`the ${realm} realm passes every audit of graphql-http`, async () => {
    const fetchFn = (input, init) => fetch(input, { ...init, headers: { ...init?.headers, authorization } });
    const results = await auditServer({ url, fetchFn });
    assert.ok(results.length > 50);
    const failures = results.filter(({ status }) => status !== "ok");
    assert.deepEqual(
      failures.map(({ name, reason }) => `${name}: ${reason}`),
      [],
    );
  });
}
