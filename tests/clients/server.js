import { execFileSync, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { createInterface } from "node:readline";
import { after } from "node:test";
import { fileURLToPath } from "node:url";
import { buildClientSchema, getIntrospectionQuery } from "graphql";

export const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const binary = process.env.GAUZE_BIN ?? path("../../target/debug/gauze");

const secrets = {
  GAUZE_DATABASE_URL: "sqlite::memory:",
  GAUZE_LISTEN: "127.0.0.1:0",
  GAUZE_SYSTEM_JWT_SECRET: randomBytes(32).toString("hex"),
  GAUZE_DATABASE_JWT_SECRET: randomBytes(32).toString("hex"),
};

/** Starts a server until the test or its file ends, and finds the first address that matches. */
async function start(program, env, address, words = ["serve"]) {
  const server = spawn(program, words, { env, stdio: ["ignore", "pipe", "ignore"] });
  after(() => server.kill());
  for await (const line of createInterface(server.stdout)) {
    if (address.test(line)) return { found: line.match(address)[0], stop: () => server.kill() };
  }
  throw new Error(`${program} did not start`);
}

/** Gives the link that the example server prints. */
export const serveExample = async () =>
  (await start(path("../../target/debug/gauze-examples"), secrets, /http:\S+#\S+/)).found;

/** Gives the origin of the example that mounts the routes at `/api`, behind a cookie. */
export const serveMounted = async () =>
  (await start(path("../../target/debug/examples/mount"), {}, /http:\/\/127\.0\.0\.1:\d+/)).found;

/** Gives the link that `gauze serve` prints in a terminal, which `script` stands in for. */
export async function serveInTerminal(entities) {
  const env = { ...secrets, GAUZE_ENTITIES: path(entities), PROGRAM: binary, SHELL: "/bin/sh" };
  const words = ["--quiet", "--command", 'exec "$PROGRAM" serve', "/dev/null"];
  return (await start("/usr/bin/script", env, /http:\S+#\S+/, words)).found;
}

/** Serves these declarations, from memory unless `settings` say otherwise, and gives a caller of each realm. */
export async function serve(entities = "entities.toml", settings = {}) {
  const env = { ...secrets, GAUZE_ENTITIES: path(entities), ...settings };
  const { found: origin, stop } = await start(binary, env, /http:\/\/127\.0\.0\.1:\d+/);
  const run = (...words) => execFileSync(binary, words, { env, encoding: "utf8" }).trim();

  const caller = (realm, bearer) => {
    const url = `${origin}/${realm}/graphql`;
    const authorization = `Bearer ${bearer}`;
    const send = async (query, variables, operationName) => {
      const headers = { authorization, "content-type": "application/json" };
      const body = JSON.stringify({ query, variables, operationName });
      return (await fetch(url, { method: "POST", headers, body })).json();
    };
    const introspect = async (options) => buildClientSchema((await send(getIntrospectionQuery(options))).data);
    return { url, authorization, send, introspect, sdl: () => run("schema", "--realm", realm) };
  };
  const user = (number) => ["--agent-type", "user", "--agent-id", `00000000-0000-0000-0000-00000000000${number}`];
  const token = (number, ...flags) => run("token", ...user(number), ...flags);
  const [system, database] = [caller("system", token(1)), caller("database", run("token", "--realm", "database"))];
  return { origin, stop, token, system, database, environment: caller("environment", "none") };
}
