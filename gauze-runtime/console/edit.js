// Creating, editing and deleting a row.

import { showGraphql, write } from "./api.js";
import { bar, button, dialog, form, h, submit } from "./dom.js";
import { fieldControls } from "./fields.js";
import { rowName, words } from "./names.js";
import { byId, isOpen } from "./schema.js";

/** @import {Request} from "./api.js" */
/** @import {Entity, Field, Row, Schema} from "./schema.js" */

/** @type {(entity: Entity) => Field[]} */
export const editableFields = ({ fields }) => fields.filter((field) => isOpen(field) && !field.isImmutable);

/**
 * @param {Schema} schema
 * @param {Entity} entity
 * @param {{source?: object, where?: Record<string, string>}} [under] The edge, or the reference, that the row starts with.
 */
export function create(schema, entity, { source, where = {} } = {}) {
  const { name, stem } = entity;
  const query = `mutation ($attributes: ${stem}_Mutation__Attributes, $source: ${stem}_Mutation__Source) {
  create_${name}(attributes: $attributes, source: $source) { id }
}`;
  const asked = entity.fields.filter((field) => isOpen(field) && !field.isCreator && !Object.hasOwn(where, field.name));
  return editor(`New ${words(name)}`, fieldControls(asked, schema), (values) => ({
    query,
    variables: { attributes: { ...where, ...values }, source },
  }));
}

/** @type {(entity: Entity, id: string, attributes: object) => Request} */
export const update = (entity, id, attributes) => ({
  query: `mutation ($where: ${entity.stem}_Mutation__Where, $attributes: ${entity.stem}_Mutation__Attributes) {
  update_${entity.name}(where: $where, attributes: $attributes) { id }
}`,
  variables: { where: byId(entity, id), attributes },
});

/** @type {(schema: Schema, entity: Entity, row: Row) => Promise<void>} */
export const edit = (schema, entity, row) =>
  editor(`Edit “${rowName(entity, row)}”`, fieldControls(editableFields(entity), schema, row), (values) =>
    update(entity, row.id, values),
  );

/** @type {(schema: Schema, entity: Entity, row: Row) => Promise<void>} */
export function remove(schema, entity, row) {
  const request = {
    query: `mutation ($where: ${entity.stem}_Mutation__Where) {\n  delete_${entity.name}(where: $where) { id }\n}`,
    variables: { where: byId(entity, row.id) },
  };
  const mayHaveChildren = schema.entities.some(({ fields }) => fields.some(({ to }) => to === entity.name));
  const warning = `It goes for everyone who has it${mayHaveChildren ? ", and what is in it may go too" : ""}. This cannot be undone.`;
  return confirmation(`Delete “${rowName(entity, row)}”?`, warning, "Delete", request);
}

/** @type {(question: string, consequence: string, verb: string, request: Request) => Promise<void>} */
export const confirmation = (question, consequence, verb, request) =>
  dialog(question, (close) => [
    form(
      () => write(request).then(close),
      h("p", {}, consequence),
      bar(
        submit(verb, "danger"),
        button("Cancel", close),
        showGraphql(() => [request]),
      ),
    ),
  ]);

/** @type {(title: string, controls: ReturnType<typeof fieldControls>, request: (attributes: object) => Request) => Promise<void>} */
function editor(title, controls, request) {
  const current = () => request(controls.changes());
  return dialog(title, (close) => [
    form(
      () => controls.attempt(async () => write(current()).then(close)),
      ...controls.elements,
      bar(
        submit("Save"),
        showGraphql(() => [current()]),
      ),
    ),
  ]);
}
