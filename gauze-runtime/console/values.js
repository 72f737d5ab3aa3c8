// A field's value: as text to read, and as a control to edit.

import { ApiError } from "./api.js";
import { h, select } from "./dom.js";
import { namesById, rowLink, rowNames, words } from "./names.js";
import { isOpen, targetOf } from "./schema.js";

/** @import {Entity, Field, Row, Schema} from "./schema.js" */

/** @type {(time: string) => string} */
export const localTime = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

/**
 * Gives a function that shows a field of one of these rows. Targets and people are shown by their names.
 * @type {(schema: Schema, entity: Entity, rows: Row[]) => Promise<(field: Field, row: Row) => HTMLElement>}
 */
export async function displayFor(schema, entity, rows) {
  const creators = entity.fields.filter(({ isCreator, to }) => isCreator && !to);
  const ids = creators.flatMap(({ name }) => rows.flatMap(({ attributes }) => attributes[name] ?? []));
  // A `uuid` does not say which type of agent it is.
  const nameOf = await namesById(schema, schema.agentTypes, ids);
  const references = entity.fields.flatMap((field) => {
    const target = targetOf(schema, field);
    const names =
      target &&
      rowNames(
        target,
        rows.flatMap((row) => row[field.name] ?? []),
      );
    return target && names ? { field, target, names } : [];
  });

  return (field, row) => {
    const value = row.attributes[field.name];
    if (!isOpen(field)) return h("span", { className: "hint", title: "Closed to this type of agent" }, "hidden");
    if (value === null) return h("span", { className: "hint none", title: "null" }, "—");
    const { target, names } = references.find((reference) => reference.field === field) ?? {};
    if (target && names?.has(value)) return rowLink(target, value, names.get(value));
    if (target) return h("span", { className: "hint", title: value }, `a hidden ${words(target.name)}`);
    const person = field.isCreator && nameOf(value);
    return person ? h("span", { title: value }, person) : plain(field.type, value);
  };
}

/** @type {(type: string, value: unknown) => HTMLElement} */
function plain(type, value) {
  if (type === "DateTime") return h("time", { title: String(value) }, localTime(String(value)));
  if (type === "Boolean") return h("span", {}, value ? "yes" : "no");
  if (type === "ID") return h("span", { className: "code" }, String(value));
  if (type === "JSON") return h("span", { className: "value code" }, JSON.stringify(value));
  return h("span", { className: "value" }, String(value));
}

/** A pattern for any text that has this one in it. @type {(text: string) => string} */
export const containing = (text) => `%${text.replace(/[\\%_]/g, "\\$&")}%`;

/** @typedef {HTMLInputElement | HTMLTextAreaElement | HTMLSelectElement} Control */

/** @type {(field: Pick<Field, "type" | "values" | "isLong">, value?: unknown) => Control} */
export function control(field, value = null) {
  const text = value === null ? "" : field.type === "JSON" ? JSON.stringify(value, null, 2) : String(value);
  switch (field.type) {
    case "Boolean":
      return Object.assign(
        select([
          ["", "—"],
          ["true", "yes"],
          ["false", "no"],
        ]),
        { value: text },
      );
    case "Enum":
      return Object.assign(select([["", "—"], ...field.values]), { value: text });
    case "Date":
      return h("input", { type: "date", value: text });
    case "DateTime":
      return h("input", { type: "datetime-local", step: "1", value: text && wallClock(new Date(text)) });
    case "Int":
    case "Float":
      return h("input", { type: "number", step: "any", value: text });
    case "BigInt":
    case "Decimal":
      // A number input would round these.
      return h("input", { inputMode: "decimal", value: text });
    default:
      return field.isLong || text.includes("\n")
        ? h("textarea", { rows: 4, value: text })
        : h("input", { value: text });
  }
}

/** @type {(time: Date) => string} */
const wallClock = (time) => new Date(time.getTime() - time.getTimezoneOffset() * 60_000).toISOString().slice(0, 19);

/** An empty control is null. The server judges the rest. @type {(field: Pick<Field, "name" | "type">, text: string) => unknown} */
export function parse({ name, type }, text) {
  if (text === "") return null;
  if (type === "Boolean") return text === "true";
  if (type === "Int" || type === "Float") return Number(text);
  if (type === "DateTime") return new Date(text).toISOString();
  if (type !== "JSON") return type === "String" ? text : text.trim();
  try {
    return JSON.parse(text);
  } catch {
    throw new ApiError('this is not JSON; write something like {"a": 1}, with text in double quotes', { field: name });
  }
}
