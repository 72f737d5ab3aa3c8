// What to call entities, methods, rows and people.

import { send, unlessRefused } from "./api.js";
import { h } from "./dom.js";
import { idField, nameSelection, rowsQuery } from "./schema.js";
import { agents, keyOf } from "./session.js";

/** @import {Entity, NamedRow, Schema} from "./schema.js" */
/** An agent, a group, or `*` for everyone. @typedef {{type: string, id: string}} Party */

const LONGEST_NAME = 80;
/** An app can lower its largest `limit`, but hardly below the default one. */
export const BATCH = 16;

/** @type {(name: string) => string} */
export const words = (name) => name.replace(/_+/g, " ").trim();

/** @type {(name: string) => string} */
export const capitalised = (name) => words(name).replace(/^./, (first) => first.toUpperCase());

/** @type {(name: string) => string} */
export function plural(name) {
  const text = words(name);
  if (/[^aeiou]y$/.test(text)) return `${text.slice(0, -1)}ies`;
  if (/(ss|us|x|z|ch|sh)$/.test(text)) return `${text}es`;
  return /(s|staff|people|data)$/.test(text) ? text : `${text}s`;
}

/** On a row, `create` is the right to link to it. @type {Record<string, string>} */
const VERBS = { member: "be a member", read: "view", update: "edit", delete: "delete", count: "count", create: "link" };

/** @type {(method: string) => string} */
export const verbOf = (method) => VERBS[method] ?? method;

/** @type {(items: string[]) => string} */
export const listed = (items) => new Intl.ListFormat("en-GB").format(items);

/** Such as "view, edit and share". @type {(methods: string[], role?: string) => string} */
export function verbsOf(methods, role = "leaf") {
  const verbs = Object.keys(VERBS)
    .filter((method) => methods.includes(method))
    .map(verbOf);
  return listed(role === "leaf" ? verbs : [...verbs, "share"]);
}

/** Its title, or else what it is and its whole id. @type {(entity: Entity, row: NamedRow) => string} */
export function rowName(entity, { id, attributes }) {
  const field = entity.naming.find(({ name }) => String(attributes[name] ?? "").trim());
  if (field?.type !== "String") return `${capitalised(entity.name)} ${field ? attributes[field.name] : id}`;
  const letters = [...attributes[field.name].trim().slice(0, 2 * LONGEST_NAME + 1)];
  return letters.slice(0, LONGEST_NAME).join("") + (letters.length > LONGEST_NAME ? "…" : "");
}

/**
 * The name of each key. Where several share one, each also gets as much of its end as tells them apart.
 * @type {(named: [key: string, name: string][]) => Map<string, string>}
 */
export function toldApart(named) {
  const names = new Map(named);
  const groups = Map.groupBy(names.keys(), (key) =>
    names
      .get(key)
      ?.replace(/[\s\p{DI}]/gu, "")
      .normalize("NFKC"),
  );
  for (const keys of groups.values()) {
    if (keys.length === 1) continue;
    let length = 4;
    while (new Set(keys.map((key) => key.slice(-length))).size < keys.length) length += 1;
    for (const key of keys) names.set(key, `${names.get(key)} #${key.slice(-length)}`);
  }
  return names;
}

/** By id. @type {(entity: Entity, rows: NamedRow[]) => Map<string, string>} */
export const rowNames = (entity, rows) => toldApart(rows.map((row) => [row.id, rowName(entity, row)]));

/** @type {(entity: Entity, id: string, name?: string) => HTMLElement} */
export const rowLink = (entity, id, name) => h("a", { href: `#/${entity.name}/${id}`, title: id }, name);

/** @type {(agent: Party & {name?: string}) => string} */
export const agentName = ({ name, type, id }) =>
  type === "anonymous" ? "A visitor, not signed in" : name || `${capitalised(type)} ${id}`;

/**
 * Looks people and groups up in their own rows, as far as the chosen agent may read those.
 * @type {(schema: Schema, parties: Party[]) => Promise<(party: Party) => string | undefined>}
 */
export async function knownNames(schema, parties) {
  const wanted = new Set(parties.map(keyOf));
  const found = new Map(
    agents().flatMap((agent) => (agent.name && wanted.has(keyOf(agent)) ? [[keyOf(agent), agent.name]] : [])),
  );
  for (const entity of schema.entities.filter(({ naming }) => naming.length > 0)) {
    const ids = [...new Set(parties.filter(({ type }) => type === entity.table).map(({ id }) => id))];
    for (let start = 0; start < ids.length; start += BATCH) {
      const variables = { where_in: { [idField(entity)]: ids.slice(start, start + BATCH) }, limit: BATCH };
      const data = await send(rowsQuery(entity, "read", variables, nameSelection(entity))).catch(unlessRefused);
      for (const row of data?.rows ?? []) found.set(keyOf({ type: entity.table, id: row.id }), rowName(entity, row));
    }
  }
  const names = toldApart([...found]);
  return (party) => names.get(keyOf(party));
}

/** As {@link knownNames}, for ids that can be of any of these types. @type {(schema: Schema, types: string[], ids: string[]) => Promise<(id: string) => string | undefined>} */
export async function namesById(schema, types, ids) {
  const asParties = (/** @type {string} */ id) => types.map((type) => ({ type, id }));
  const known = await knownNames(schema, ids.flatMap(asParties));
  return (id) => asParties(id).map(known).find(Boolean);
}

/** @type {(schema: Schema, parties: Party[]) => Promise<(party: Party) => string>} */
export async function partyNames(schema, parties) {
  const known = await knownNames(schema, parties);
  return (party) => {
    if (party.type === "*") return "Everyone";
    const name = known(party);
    if (!name) return agentName(party);
    return schema.agentTypes.includes(party.type) ? name : `${name} (${words(party.type)})`;
  };
}
