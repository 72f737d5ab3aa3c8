import { execFileSync, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { after } from "node:test";
import { fileURLToPath } from "node:url";
import { buildClientSchema, getIntrospectionQuery } from "graphql";

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const binary = process.env.GAUZE_BIN ?? path("../../target/debug/gauze");

/** Serves the fixture from memory until the test file ends, and gives a caller of each realm. */
export async function serve() {
  const env = {
    GAUZE_ENTITIES: path("entities.toml"),
    GAUZE_DATABASE_URL: "sqlite::memory:",
    GAUZE_LISTEN: "127.0.0.1:0",
    GAUZE_SYSTEM_JWT_SECRET: randomBytes(32).toString("hex"),
    GAUZE_DATABASE_JWT_SECRET: randomBytes(32).toString("hex"),
  };
  const server = spawn(binary, ["serve"], { env, stdio: ["ignore", "pipe", "ignore"] });
  after(() => server.kill());
  const [printed] = await once(server.stdout, "data");
  const [origin] = String(printed).match(/http:\/\/127\.0\.0\.1:\d+/);
  const run = (...words) => execFileSync(binary, words, { env, encoding: "utf8" }).trim();

  const caller = (realm, ...flags) => {
    const url = `${origin}/${realm}/graphql`;
    const authorization = `Bearer ${run("token", "--realm", realm, ...flags)}`;
    const send = async (query, variables, operationName) => {
      const headers = { authorization, "content-type": "application/json" };
      const body = JSON.stringify({ query, variables, operationName });
      return (await fetch(url, { method: "POST", headers, body })).json();
    };
    const introspect = async (options) => buildClientSchema((await send(getIntrospectionQuery(options))).data);
    return { url, authorization, send, introspect, sdl: () => run("schema", "--realm", realm) };
  };
  return {
    system: caller("system", "--agent-type", "user", "--agent-id", "00000000-0000-0000-0000-000000000001"),
    database: caller("database"),
  };
}
