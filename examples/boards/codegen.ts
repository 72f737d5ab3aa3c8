import { execFileSync } from "node:child_process";
import type { CodegenConfig } from "@graphql-codegen/cli";

/** Asks `gauze` for a realm's schema. That takes no server and no database. */
function schema(realm: string): string {
  const words = ["schema", "--realm", realm];
  const fromCheckout = ["run", "--manifest-path", "../../Cargo.toml", "--bin", "gauze", "--", ...words];
  const { GAUZE_BIN: installed } = process.env;
  return execFileSync(installed ?? "cargo", installed ? words : fromCheckout, {
    encoding: "utf8",
    stdio: ["ignore", "pipe", "inherit"],
  });
}

const plugins = ["typescript-operations", "typed-document-node"];

export default {
  config: { scalars: { DateTime: "string", CountValue: "number" } },
  generates: {
    "src/generated/accounts.ts": { schema: schema("environment"), documents: "src/graphql/accounts.graphql", plugins },
    "src/generated/boards.ts": { schema: schema("system"), documents: "src/graphql/boards.graphql", plugins },
  },
} satisfies CodegenConfig;
