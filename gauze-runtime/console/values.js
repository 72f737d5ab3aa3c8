// A field's value: as text to read, and as a control to edit.

import { ApiError } from "./api.js";
import { h, select } from "./dom.js";
import { isOpen } from "./schema.js";

/** @import {Field} from "./schema.js" */

/** @type {(time: string) => string} */
export const localTime = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

/** @type {(field: Field, value: unknown) => HTMLElement} */
export function display(field, value) {
  if (!isOpen(field)) return h("span", { className: "hint", title: "Closed to this type of agent" }, "closed");
  if (value === null) return h("span", { className: "hint", title: "null" }, "—");
  if (field.type === "DateTime") return h("time", { title: String(value) }, localTime(String(value)));
  const text = field.type === "JSON" ? JSON.stringify(value) : String(value);
  return h("span", { className: field.type === "ID" || field.type === "JSON" ? "value code" : "value" }, text);
}

/** @typedef {HTMLInputElement | HTMLTextAreaElement | HTMLSelectElement} Control */

/** @type {(field: Pick<Field, "type" | "values" | "isLong">, value?: unknown) => Control} */
export function control(field, value = null) {
  const text = value === null ? "" : field.type === "JSON" ? JSON.stringify(value, null, 2) : String(value);
  switch (field.type) {
    case "Boolean":
      return Object.assign(select([["", "—"], "true", "false"]), { value: text });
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
