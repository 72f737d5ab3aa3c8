import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { codegen } from "@graphql-codegen/core";
import * as typescript from "@graphql-codegen/typescript";
import * as operations from "@graphql-codegen/typescript-operations";
import { buildSchema, findBreakingChanges, parse, validateSchema } from "graphql";
import { serve } from "./server.js";

const { system, database, environment } = await serve();

for (const [realm, caller] of Object.entries({ system, database })) {
  test(`graphql-js finds the ${realm} realm's introspection valid, and the same as its SDL`, async () => {
    const everything = { specifiedByUrl: true, directiveIsRepeatable: true, schemaDescription: true };
    const introspected = await caller.introspect({ ...everything, inputValueDeprecation: true });
    const printed = buildSchema(caller.sdl());
    assert.deepEqual([...validateSchema(introspected), ...validateSchema(printed)], []);
    // graphql-js fills in its own definitions of the standard directives.
    const changes = findBreakingChanges(printed, introspected).filter(({ type }) => !type.startsWith("DIRECTIVE"));
    assert.deepEqual(changes, []);
    const descriptions = (schema) => {
      const type = schema.getType("Note__Attributes");
      return [type.description, type.getFields().title.description];
    };
    assert.deepEqual(descriptions(printed), descriptions(introspected));
  });
}

test("graphql-js finds the environment realm's introspection valid, and the same as its SDL", async () => {
  const [introspected, printed] = [await environment.introspect(), buildSchema(environment.sdl())];
  assert.deepEqual([...validateSchema(introspected), ...validateSchema(printed)], []);
  const changes = findBreakingChanges(printed, introspected).filter(({ type }) => !type.startsWith("DIRECTIVE"));
  assert.deepEqual(changes, []);
  assert.ok(introspected.getMutationType().getFields().sign_in);
});

test("graphql-js finds nothing that breaks a client of the first release's schemas", async () => {
  const folder = "../fixtures/released-schemas/";
  const server = await serve(`${folder}entities.toml`);
  for (const realm of ["system", "database"]) {
    const released = buildSchema(readFileSync(new URL(`${folder}${realm}.graphql`, import.meta.url), "utf8"));
    const current = buildSchema(server[realm].sdl());
    assert.deepEqual(findBreakingChanges(released, current), []);
    assert.notDeepEqual(findBreakingChanges(current, released), []);
  }
});

const DOCUMENT = `query Notes($where: Note_Query__Where) {
  read_note(where: $where) { attributes { created_at rank mood } relationships_to { count_note { count } } }
}`;

const USE = `import type { NotesQuery, NotesQueryVariables } from "./operations.js";
import type { Note_Mutation__Attributes } from "./schema.js";
export const attributes: Note_Mutation__Attributes = { title: "a", rank: null };
export const variables: NotesQueryVariables = { where: { rank: 1 } };
export const rank = (data: NotesQuery): number | null | undefined => data.read_note?.[0]?.attributes?.rank;
export const since = (data: NotesQuery) => data.read_note?.map((note) => note.attributes?.created_at);
// @ts-expect-error: a rank is a number
export const wrong: NotesQueryVariables = { where: { rank: "1" } };
`;

test("GraphQL Code Generator makes TypeScript types that compile", async () => {
  const schemaAst = await system.introspect();
  const folder = new URL("node_modules/.generated/", import.meta.url);
  mkdirSync(folder, { recursive: true });
  for (const [filename, plugin] of Object.entries({ "schema.ts": typescript, "operations.ts": operations })) {
    const code = await codegen({
      filename,
      schemaAst,
      schema: parse(system.sdl()),
      documents: [{ document: parse(DOCUMENT) }],
      config: {},
      plugins: [{ plugin: {} }],
      pluginMap: { plugin },
    });
    writeFileSync(new URL(filename, folder), code);
  }
  writeFileSync(new URL("use.ts", folder), USE);
  const flags = ["--ignoreConfig", "--noEmit", "--strict", "--module", "nodenext", "use.ts"];
  const compiled = spawnSync("../.bin/tsc", flags, { cwd: folder, encoding: "utf8" });
  assert.deepEqual([compiled.status, compiled.stdout], [0, ""]);
});
