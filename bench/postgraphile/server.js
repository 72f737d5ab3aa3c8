// PostGraphile, with row-level security. ROLE names the database role, and so the policy.

import { createSecretKey } from "node:crypto";
import { createServer } from "node:http";
import jwt from "jsonwebtoken";
import { postgraphile } from "postgraphile";
import { makePgService } from "postgraphile/adaptors/pg";
import { grafserv } from "postgraphile/grafserv/node";
import { PostGraphileAmberPreset } from "postgraphile/presets/amber";

const { DATABASE_URL = "", GAUZE_SYSTEM_JWT_SECRET = "", ROLE = "" } = process.env;

// Given text, the library would make a key of it for every token.
const key = createSecretKey(Buffer.from(GAUZE_SYSTEM_JWT_SECRET));

/**
 * @param {string} header
 * @returns {string}
 */
function agentOf(header) {
  const claims = jwt.verify(header.slice("Bearer ".length), key, {
    algorithms: ["HS256"],
    issuer: "gauze",
    audience: "system",
  });
  return typeof claims === "string" ? "" : String(claims.agent_id);
}

/** @type {GraphileConfig.Preset} */
const preset = {
  extends: [PostGraphileAmberPreset],
  pgServices: [makePgService({ connectionString: DATABASE_URL, pubsub: false })],
  grafast: {
    context: (request) => ({
      pgSettings: { role: ROLE, "jwt.claims.agent_id": agentOf(request.node?.req.headers.authorization ?? "") },
    }),
  },
  grafserv: { graphiql: false, websockets: false },
};

const instance = postgraphile(preset);
const server = createServer();
await instance.createServ(grafserv).addTo(server);
await instance.getSchema();
server.listen(0, "127.0.0.1", () => {
  const address = server.address();
  console.log(`http://127.0.0.1:${typeof address === "object" ? address?.port : address}/`);
});
