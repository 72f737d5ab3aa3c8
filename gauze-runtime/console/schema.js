// What the app declares, as introspection tells it.
//
// Tables, privacy, inheritance and the rules of fields have no place in a GraphQL type, so they are read from the
// descriptions that the server generates.

import { send } from "./api.js";
import { me } from "./session.js";

/** @import {Request} from "./api.js" */

/**
 * @typedef {object} Field
 * @property {string} name
 * @property {string} type A GraphQL scalar, or `Enum`.
 * @property {string[]} values An enum's.
 * @property {string} about
 * @property {boolean} isRequired At a create.
 * @property {boolean} isFilterable
 * @property {boolean} isLong
 * @property {boolean} isCreator
 * @property {boolean} isImmutable
 * @property {string[]} [gate] The only agent types that it is open to.
 * @property {string} [to] For a reference, the entity of its target.
 * @property {Record<string, string>} inherits For a method of the row, the target's method that gives it.
 * @property {string} [confine] The method that an agent needs on the target.
 */

/**
 * @typedef {object} Entity
 * @property {string} name
 * @property {string} stem What its type names start with.
 * @property {string} table
 * @property {string} about
 * @property {Field[]} managed The id and the two times.
 * @property {Field[]} fields The declared ones.
 * @property {Field[]} naming Those that a row is called by, best first.
 * @property {Record<string, "private" | "public">} methods Those that have access rows of their own.
 * @property {boolean} isPublishable
 * @property {boolean} hasAggregate
 * @property {{direction: "to" | "from", name: string}[]} neighbours
 */

/** @typedef {{entities: Entity[], agentTypes: string[], isLive: boolean, hasInvitations: boolean}} Schema */

/** @typedef {{read: boolean, update: boolean, delete: boolean, link: boolean, manage: string[]}} Access */
/** @typedef {{id: string, attributes: Record<string, any>}} NamedRow */
/** A reference's target stands under the reference's name. @typedef {NamedRow & {_access: Access} & Record<string, any>} Row */

/** @typedef {{name: string, description: string | null, type: {name: string}}} Member */
/** @typedef {{name: string, description: string, fields: Member[], inputFields: Member[], enumValues: Member[] | null}} Type */
/** @typedef {Map<string, Type>} Types */

const INTROSPECTION = `{ __schema { subscriptionType { name } types { name description enumValues { name }
  fields { name description type { name } } inputFields { name description type { name } } } } }`;

/** @type {(token?: string, realm?: "environment") => Promise<{types: Types, isLive: boolean}>} */
async function introspect(token, realm) {
  const { types, subscriptionType } = (await send({ query: INTROSPECTION }, token, realm)).__schema;
  return { types: new Map(types.map((/** @type {Type} */ type) => [type.name, type])), isLive: !!subscriptionType };
}

/** @type {() => Promise<Schema>} */
export async function loadSchema() {
  const { types, isLive } = await introspect();
  const isDeclared = (/** @type {Type} */ type) =>
    type.name.endsWith("_Query") && type.fields?.some(({ name }) => name === "_access");
  const listed = types.get("Agent_Identity")?.fields.find(({ name }) => name === "type")?.description ?? "";
  const calls = types.get("Mutation")?.fields ?? [];
  return {
    entities: [...types.values()].filter(isDeclared).map(({ name }) => entity(name.slice(0, -"_Query".length), types)),
    agentTypes: quoted(listed).filter((type) => type !== "anonymous"),
    isLive,
    hasInvitations: calls.some(({ name, type }) => name === "invite" && type.name === "Invitation"),
  };
}

/** The type and the fields of what a sign-up gives for its own row. @typedef {{type?: string, fields: Field[]}} Profile */

/** It fails if the app has no accounts. @type {() => Promise<Profile>} */
export async function loadProfile() {
  const { types } = await introspect("", "environment");
  const type = [...types.keys()].find((name) => name.endsWith("_Mutation__Attributes"));
  return { type, fields: fieldsOf(type?.replace(/_Mutation__Attributes$/, "") ?? "", types).slice(4) };
}

/** @type {(text: string) => string[]} */
const quoted = (text) => text.split("`").filter((_, part) => part % 2 === 1);

/** What the form shows by other means, or is of no use to someone who fills it in. */
const UNSAID =
  /(Required at create|The id of a `|The row inherits `|The row is closed to|At most \d+ characters)[^.]*\./g;

/** The four managed fields come first. @type {(stem: string, types: Types) => Field[]} */
function fieldsOf(stem, types) {
  const filterable = types.get(`${stem}_Query__Where`)?.inputFields.map((field) => field.name) ?? [];
  const outputs = types.get(`${stem}__Attributes`)?.fields ?? [];
  return (types.get(`${stem}_Mutation__Attributes`)?.inputFields ?? []).map((input) => {
    const values = types.get(input.type.name)?.enumValues;
    // The rules follow the app's own description, which the field of the output type has by itself.
    const own = outputs.find(({ name }) => name === input.name)?.description ?? "";
    const rules = (input.description ?? "").slice(own.length);
    const longest = Number(rules.match(/At most (\d+) characters\./)?.[1] ?? Number.POSITIVE_INFINITY);
    const gate = rules.match(/Open only to (.*?)\.( |$)/)?.[1];
    const to = input.type.name === "ID" ? rules.match(/The id of a `(\w+)`\./)?.[1] : undefined;
    const inherited = to ? [...rules.matchAll(/`(\w+)` from its `(\w+)`/g)] : [];
    return {
      name: input.name,
      type: values ? "Enum" : input.type.name,
      values: values?.map((value) => value.name) ?? [],
      about: (own + rules.replace(UNSAID, "").replace(/Default: `"?(.*?)"?`\./, "If left empty: $1."))
        .replaceAll("`", "")
        .trim(),
      isRequired: rules.includes("Required at create."),
      isFilterable: filterable.includes(input.name),
      isLong: input.type.name === "JSON" || (input.type.name === "String" && longest > 1024),
      isCreator: rules.includes("Set to the caller at create."),
      isImmutable: rules.includes("No agent can change it."),
      gate: gate === undefined ? undefined : quoted(gate),
      to,
      inherits: Object.fromEntries(inherited.map(([, own, target]) => [own, target])),
      confine: to && rules.match(/closed to whoever lacks `(\w+)`/)?.[1],
    };
  });
}

/** @type {(fields: Field[]) => Field[]} */
function namingFields(fields) {
  /** @type {(field: Field) => number} */
  const rank = ({ name, type, isRequired, isLong }) =>
    (type === "String" ? 0 : 8) +
    (/(name|title|subject)$/i.test(name) ? 0 : 4) +
    (isLong ? 2 : 0) +
    (isRequired ? 0 : 1);
  const candidates = fields.filter(({ type }) => !["ID", "JSON", "Boolean", "Enum", "Float"].includes(type));
  return candidates.toSorted((a, b) => rank(a) - rank(b)).slice(0, 2);
}

/** @type {(stem: string, types: Types) => Entity} */
function entity(stem, types) {
  const identity = types.get(`${stem}__Metadata`)?.description ?? "";
  const [name = "", table = ""] = quoted(identity);
  const fields = fieldsOf(stem, types);

  const operations = ["Query", "Mutation"].flatMap((root) => types.get(root)?.fields ?? []);
  const described = (/** @type {string} */ verb) =>
    operations.find((operation) => operation.name === `${verb}_${name}`)?.description ?? "";
  /** @type {Entity["methods"]} */
  const methods = identity.endsWith("It is a group.") ? { member: "private" } : {};
  for (const method of ["read", "update", "delete", "count", "create"]) {
    const about = described(method);
    if (!about.includes("It follows `read`.")) methods[method] = about.includes("Public:") ? "public" : "private";
  }

  /** @type {(direction: "to" | "from", suffix: string) => Entity["neighbours"]} */
  const neighbours = (direction, suffix) =>
    (types.get(`${stem}_Query__Relationships_${suffix}`)?.fields ?? [])
      .filter((operation) => operation.name.startsWith("read_"))
      .map((operation) => ({ direction, name: operation.name.slice("read_".length) }));
  return {
    name,
    stem,
    table,
    about: types.get(`${stem}__Attributes`)?.description.split("\n\n").slice(0, -1).join(" ") ?? "",
    managed: fields.slice(0, 3),
    fields: fields.slice(4),
    naming: namingFields(fields.slice(4)),
    methods,
    isPublishable: described("read").includes("A row can be published."),
    hasAggregate: described("aggregate").startsWith("Groups the"),
    neighbours: [...neighbours("to", "To"), ...neighbours("from", "From")],
  };
}

/** Whether the chosen agent may see and write a field. @type {(field: Field) => boolean} */
export const isOpen = ({ gate }) => gate?.includes(me()?.type ?? "") ?? true;

/** Whether changing a reference changes who has the row. @type {(field: Field) => boolean} */
export const carriesAccess = ({ inherits, confine }) => Object.keys(inherits).length > 0 || !!confine;

/** @type {(schema: Schema, field: Field) => Entity | undefined} */
export const targetOf = ({ entities }, field) => entities.find(({ name }) => name === field.to);

/** @type {(entity: Entity) => string} */
export const idField = (entity) => entity.managed[0]?.name ?? "id";

/** The filter that picks one row. @type {(entity: Entity, id: string) => Record<string, string>} */
export const byId = (entity, id) => ({ [idField(entity)]: id });

/** The selection that gives a {@link NamedRow}. @type {(entity: Entity) => string} */
export const nameSelection = (entity) =>
  `id attributes { ${[idField(entity), ...entity.naming.map(({ name }) => name)].join(" ")} }`;

export const ACCESS_SELECTION = "_access { read update delete link manage }";

/** The selection that gives a {@link Row}. @type {(schema: Schema, entity: Entity) => string} */
export function rowSelection(schema, entity) {
  const names = [...entity.managed, ...entity.fields].map((field) => field.name).join(" ");
  const targets = entity.fields.flatMap((field) => {
    const target = targetOf(schema, field);
    return target ? `${field.name} { ${nameSelection(target)} }` : [];
  });
  return ["id", `attributes { ${names} }`, ...targets, ACCESS_SELECTION].join("\n    ");
}

/** A query of an entity, whose one field is called `rows`. @type {(entity: Entity, verb: string, variables: Record<string, unknown>, selection: string) => Request} */
export function rowsQuery({ name, stem }, verb, variables, selection) {
  const [one, many] = [`${stem}_Query__Where`, `${stem}_Query__Where_Array`];
  /** @type {Record<string, string>} */
  const types = {
    where: one,
    where_ilike: one,
    source: `${stem}_Query__Source`,
    order: "[Order]",
    limit: "Int",
    offset: "Int",
  };
  const given = Object.keys(variables).filter((key) => variables[key] !== undefined);
  /** @type {(item: (key: string) => string) => string} */
  const list = (item) => (given.length > 0 ? `(${given.map(item).join(", ")})` : "");
  const head = `query ${list((key) => `$${key}: ${types[key] ?? many}`)}`.trim();
  return {
    query: `${head} {\n  rows: ${verb}_${name}${list((key) => `${key}: $${key}`)} {\n    ${selection}\n  }\n}`,
    variables,
  };
}

/** @type {(schema: Schema, entity: Entity, id: string) => Request} */
export const rowQuery = (schema, entity, id) =>
  rowsQuery(entity, "read", { where: byId(entity, id) }, rowSelection(schema, entity));
