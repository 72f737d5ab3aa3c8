// The entities, as introspection tells of them. What a GraphQL type cannot say, such as a table's
// name or that a field is required, stands in the sentences that the server puts in descriptions.

import { me, send, short } from "./api.js";

/**
 * @typedef {object} Field
 * @property {string} name
 * @property {string} type A scalar's name, or "Enum".
 * @property {string[]} values Of an enum.
 * @property {string} about
 * @property {boolean} isRequired
 * @property {boolean} isFilterable
 * @property {boolean} isLong
 * @property {string[]} [gate] The only agent types that it is open to.
 */

/**
 * @typedef {object} Entity
 * @property {string} name
 * @property {string} stem What its type names start with.
 * @property {string} table
 * @property {string} about
 * @property {Field[]} managed The id and the two times.
 * @property {Field[]} fields The declared ones.
 * @property {Record<string, "private" | "public">} methods Those that have access rows of their own.
 * @property {{direction: "to" | "from", name: string}[]} neighbours
 */

/** @typedef {{entities: Entity[], agentTypes: string[]}} Schema */

/** @typedef {{read: boolean, update: boolean, delete: boolean, link: boolean, manage: string[]}} Access */
/** @typedef {{_metadata: {id: string}, attributes: Record<string, any>, _access: Access}} Row */

/** @typedef {{name: string, description: string | null, type: {name: string}}} Member */
/** @typedef {{name: string, description: string, fields: Member[], inputFields: Member[], enumValues: Member[] | null}} Type */

const INTROSPECTION = `{ __schema { types { name description enumValues { name }
  fields { name description type { name } } inputFields { name description type { name } } } } }`;

/** @type {() => Promise<Schema>} */
export async function loadSchema() {
  /** @type {Type[]} */
  const all = (await send({ query: INTROSPECTION })).__schema.types;
  const types = new Map(all.map((type) => [type.name, type]));
  const isDeclared = (/** @type {Type} */ type) =>
    type.name.endsWith("_Query") && type.fields?.some(({ name }) => name === "_access");
  const listed = types.get("Agent_Identity")?.fields.find(({ name }) => name === "type")?.description ?? "";
  return {
    entities: all.filter(isDeclared).map(({ name }) => entity(name.slice(0, -"_Query".length), types)),
    agentTypes: quoted(listed).filter((type) => type !== "anonymous"),
  };
}

/** @type {(text: string) => string[]} */
const quoted = (text) => text.split("`").filter((_, part) => part % 2 === 1);

/** @type {(stem: string, types: Map<string, Type>) => Entity} */
function entity(stem, types) {
  const [name = "", table = ""] = quoted(types.get(`${stem}__Metadata`)?.description ?? "");
  const filterable = types.get(`${stem}_Query__Where`)?.inputFields.map((field) => field.name) ?? [];
  const fields = (types.get(`${stem}_Mutation__Attributes`)?.inputFields ?? []).map((input) => {
    const [about, values] = [input.description ?? "", types.get(input.type.name)?.enumValues];
    const longest = Number(about.match(/At most (\d+) characters\./)?.[1] ?? Number.POSITIVE_INFINITY);
    const gate = about.match(/Open only to (.*?)\.( |$)/)?.[1];
    return {
      name: input.name,
      gate: gate === undefined ? undefined : quoted(gate),
      type: values ? "Enum" : input.type.name,
      values: values?.map((value) => value.name) ?? [],
      about: about.replace("Required at create.", "").replaceAll("`", "").trim(),
      isRequired: about.includes("Required at create."),
      isFilterable: filterable.includes(input.name),
      isLong: input.type.name === "JSON" || (input.type.name === "String" && longest > 1024),
    };
  });

  const operations = ["Query", "Mutation"].flatMap((root) => types.get(root)?.fields ?? []);
  /** @type {Entity["methods"]} */
  const methods = types.get(`${stem}__Metadata`)?.description.endsWith("It is a group.") ? { member: "private" } : {};
  for (const method of ["read", "count", "update", "delete", "create"]) {
    const about = operations.find((operation) => operation.name === `${method}_${name}`)?.description ?? "";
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
    methods,
    neighbours: [...neighbours("to", "To"), ...neighbours("from", "From")],
  };
}

/** Whether the chosen agent may see and write a field. @type {(field: Field) => boolean} */
export const isOpen = ({ gate }) => gate?.includes(me()?.type ?? "") ?? true;

/** The selection that gives a {@link Row}. @type {(entity: Entity) => string} */
export function rowSelection(entity) {
  const names = [...entity.managed, ...entity.fields].map((field) => field.name).join(" ");
  return `_metadata { id } attributes { ${names} } _access { read update delete link manage }`;
}

/** The filter that picks one row. @type {(entity: Entity, id: string) => Record<string, string>} */
export const byId = (entity, id) => ({ [entity.managed[0]?.name ?? "id"]: id });

/** What to call a row: its first required text, or else what it is and its first value. @type {(entity: Entity, row: Row) => string} */
export function rowName(entity, { attributes, _metadata }) {
  const naming = entity.fields.filter(
    ({ type, isRequired }, place) => type === "String" && (isRequired || place === 0),
  );
  const first = attributes[entity.fields.find(({ type }) => type !== "JSON")?.name ?? ""];
  const text = naming.map((field) => attributes[field.name]).find(Boolean);
  const name = String(text ?? `${entity.name} ${first ?? short(_metadata.id)}`);
  return name.length > 60 ? `${name.slice(0, 60)}…` : name;
}
