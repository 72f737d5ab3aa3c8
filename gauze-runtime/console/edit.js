// Creating, editing and deleting a row.

import { ApiError, send, showGraphql } from "./api.js";
import { bar, button, dialog, explain, form, h, hint, labelled, newId, submit } from "./dom.js";
import { byId, isOpen, rowName } from "./schema.js";
import { control, parse } from "./values.js";

/** @import {Request} from "./api.js" */
/** @import {Entity, Field, Row} from "./schema.js" */
/** @typedef {{_metadata: {id: string, type: string}, _direction: "to" | "from"}} Source */

/** @type {(entity: Entity, source?: Source) => Promise<void>} */
export function create(entity, source) {
  const { name, stem } = entity;
  const query = `mutation ($attributes: ${stem}_Mutation__Attributes, $source: ${stem}_Mutation__Source) {
  create_${name}(attributes: $attributes, source: $source) { _metadata { id } }
}`;
  return editor(`New ${name}`, entity, {}, (attributes) => ({ query, variables: { attributes, source } }));
}

/** @type {(entity: Entity, row: Row) => Promise<void>} */
export function edit(entity, row) {
  const { name, stem } = entity;
  const query = `mutation ($where: ${stem}_Mutation__Where, $attributes: ${stem}_Mutation__Attributes) {
  update_${name}(where: $where, attributes: $attributes) { _metadata { id } }
}`;
  const where = byId(entity, row._metadata.id);
  const request = (/** @type {object} */ attributes) => ({ query, variables: { where, attributes } });
  return editor(`Edit ${rowName(entity, row)}`, entity, row.attributes, request);
}

/** @type {(entity: Entity, row: Row) => Promise<void>} */
export function remove(entity, row) {
  const request = {
    query: `mutation ($where: ${entity.stem}_Mutation__Where) {\n  delete_${entity.name}(where: $where) { _metadata { id } }\n}`,
    variables: { where: byId(entity, row._metadata.id) },
  };
  return dialog(`Delete ${rowName(entity, row)}?`, (close) => [
    form(
      () => write(request).then(close),
      h("p", {}, "It goes for everyone that it is shared with, along with its links. This cannot be undone."),
      bar(
        submit("Delete", "danger"),
        button("Keep it", close),
        showGraphql(() => [request]),
      ),
    ),
  ]);
}

/** A write that reaches no row is no error to the server, but it is to whoever asked. @type {(request: Request) => Promise<void>} */
async function write(request) {
  const [rows] = Object.values(await send(request));
  if (rows.length === 0)
    throw new ApiError("the row is gone, or no longer shared with you; close this to see what is left");
}

/** @type {(field: Field, value: unknown) => {field: Field, element: HTMLElement, change: () => [string, unknown][], blame: (message: string) => void}} */
function input(field, value) {
  const box = control(field, value);
  const [first, error] = [box.value, h("p", { className: "error", id: newId() })];
  box.required = field.isRequired && value === undefined;
  box.setAttribute("aria-describedby", error.id);
  const element = labelled(field.isRequired ? `${field.name} (required)` : field.name, box);
  element.append(field.about && hint(field.about), error);
  return {
    field,
    element,
    // Only what was touched is sent, so that a control's rounding changes nothing.
    change: () => (box.value === first ? [] : [[field.name, parse(field, box.value)]]),
    blame(message) {
      error.textContent = message;
      box.ariaInvalid = String(message !== "");
      if (message) box.focus();
    },
  };
}

/** @type {(title: string, entity: Entity, values: Row["attributes"], request: (attributes: object) => Request) => Promise<void>} */
function editor(title, entity, values, request) {
  const inputs = entity.fields.filter(isOpen).map((field) => input(field, values[field.name]));
  const current = () => request(Object.fromEntries(inputs.flatMap((one) => one.change())));

  /** @type {(action: () => Promise<void>) => Promise<void>} */
  async function besideItsField(action) {
    for (const one of inputs) one.blame("");
    await action().catch((error) => {
      const culprit = inputs.find(({ field }) => error instanceof ApiError && error.field === field.name);
      if (!culprit) throw error;
      culprit.blame(explain(error));
    });
  }
  return dialog(title, (close) => [
    form(
      () => besideItsField(async () => write(current()).then(close)),
      ...inputs.map((one) => one.element),
      bar(
        submit("Save"),
        showGraphql(() => [current()]),
      ),
    ),
  ]);
}
