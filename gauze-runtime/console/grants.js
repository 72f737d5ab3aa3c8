// The access rows of one row, gathered by who holds them.

import { allPages } from "./api.js";

/** @import {Request} from "./api.js" */
/** @import {Party} from "./names.js" */
/** @typedef {"whitelist" | "blacklist"} List */
/** @typedef {{table: string, id: string}} Target */

/**
 * Access rows that differ only in their method.
 * @typedef {object} Holding
 * @property {List} list
 * @property {Party} holder
 * @property {string} role
 * @property {string[]} methods
 * @property {string[]} ids
 * @property {Party | null} grantor
 * @property {string | null} until
 */

const FIELDS = "id agent_type agent_id agent_role method granted_by_type granted_by_id expires_at".split(" ");

/** @type {(list: List) => string} */
const stem = (list) => (list === "whitelist" ? "Whitelist" : "Blacklist");

/** @type {(list: List, fields: Record<string, unknown>) => Record<string, unknown>} */
const prefixed = (list, fields) =>
  Object.fromEntries(Object.entries(fields).map(([name, value]) => [`gauze__${list}__${name}`, value]));

/** @type {(list: List, target: Target) => Request} */
export function holdingsRequest(list, { table, id }) {
  const query = `query ($where: ${stem(list)}_Query__Where, $cursor: String) {
  page: cursor_read_${list}(where: $where, cursor: $cursor) {
    nodes { attributes {\n${FIELDS.map((name) => `      ${name}: gauze__${list}__${name}`).join("\n")}\n    } }
    page_info { next_cursor }
  }
}`;
  return { query, variables: { where: prefixed(list, { entity_type: table, entity_id: id }) } };
}

/** All that the agent may see. @type {(list: List, target: Target) => Promise<Holding[]>} */
export async function holdings(list, target) {
  /** @type {Map<string, Holding>} */
  const found = new Map();
  for (const { attributes: row } of await allPages(holdingsRequest(list, target))) {
    const grantor = row.granted_by_id && { type: row.granted_by_type, id: row.granted_by_id };
    const holder = { type: row.agent_type, id: row.agent_id };
    const shared = { list, holder, role: row.agent_role, grantor, until: row.expires_at };
    /** @type {Holding} */
    const holding = found.get(JSON.stringify(shared)) ?? { ...shared, methods: [], ids: [] };
    holding.methods.push(row.method);
    holding.ids.push(row.id);
    found.set(JSON.stringify(shared), holding);
  }
  return [...found.values()];
}

/** @type {(target: Target, holding: Holding) => Request} */
export function removal(target, { list, holder, methods, ids }) {
  if (list === "whitelist") {
    const query = `mutation ($target: Target!, $with: Agent!, $methods: [String!]) {
  unshare(target: $target, with: $with, methods: $methods) { id }
}`;
    return { query, variables: { target, with: holder, methods } };
  }
  const query = `mutation ($rows: Blacklist_Mutation__Where_Array) {\n  delete_blacklist(where_in: $rows) { id }\n}`;
  return { query, variables: { rows: prefixed(list, { id: ids }) } };
}

/** @typedef {{other: Party, methods: string[], role: string, until: unknown}} Choice */

/** The request for each thing that the share dialog can do. @type {Record<"Share" | "Block" | "Transfer", (target: Target, choice: Choice) => Request>} */
export const CHANGES = {
  Share: (target, { other, methods, role, until }) => ({
    query: `mutation ($target: Target!, $with: Agent!, $methods: [String!]!, $role: String!, $until: DateTime) {
  share(target: $target, with: $with, methods: $methods, role: $role, expires_at: $until) { id }
}`,
    variables: { target, with: other, methods, role, until: until ?? undefined },
  }),
  Block(target, { other, methods, until }) {
    const block = {
      realm: "system",
      agent_role: "leaf",
      agent_type: other.type,
      agent_id: other.id,
      expires_at: until,
    };
    const row = (/** @type {string} */ method) =>
      prefixed("blacklist", { ...block, entity_type: target.table, entity_id: target.id, method });
    const declared = methods.map((method) => `$${method}: Blacklist_Mutation__Attributes`).join(", ");
    const fields = methods.map((method) => `  ${method}: create_blacklist(attributes: $${method}) { id }`);
    return {
      query: `mutation (${declared}) {\n${fields.join("\n")}\n}`,
      variables: Object.fromEntries(methods.map((method) => [method, row(method)])),
    };
  },
  Transfer: (target, { other }) => ({
    query: "mutation ($target: Target!, $to: Agent!) {\n  transfer(target: $target, to: $to) { id }\n}",
    variables: { target, to: other },
  }),
};
