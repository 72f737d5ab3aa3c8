// The rows around one row: those that refer to it, and those that edges link it with.

import { showGraphql, write } from "./api.js";
import { bar, dialog, form, hint, labelled, submit } from "./dom.js";
import { confirmation, update } from "./edit.js";
import { capitalised, plural, rowName, words } from "./names.js";
import { rowPicker } from "./picker.js";
import { carriesAccess, isOpen } from "./schema.js";

/** @import {Request} from "./api.js" */
/** @import {Entity, Field, Row, Schema} from "./schema.js" */

/**
 * @typedef {object} Relation
 * @property {string} title
 * @property {Entity} entity That of the related rows.
 * @property {{source?: object, where?: Record<string, string>}} scope The arguments that find them.
 * @property {boolean} [mayCreate] Where the row decides that, and not the table.
 * @property {() => Promise<void>} [link]
 * @property {(other: Row) => (() => Promise<void>) | undefined} unlink
 */

/** @type {(schema: Schema, entity: Entity, row: Row) => Relation[]} */
export function relationsOf(schema, entity, row) {
  const children = schema.entities.flatMap((child) =>
    child.fields
      .filter((field) => field.to === entity.name && isOpen(field))
      .map((field) => byReference(entity, row, child, field)),
  );
  const neighbours = entity.neighbours.flatMap(({ direction, name }) => {
    const other = schema.entities.find((candidate) => candidate.name === name);
    return other ? byEdge(entity, row, other, direction) : [];
  });
  return [...children, ...neighbours];
}

/** @type {(entity: Entity, row: Row, child: Entity, field: Field) => Relation} */
function byReference(entity, row, child, field) {
  const needed = field.inherits.create;
  // `_access` does not tell of `member`, so there the server has the last word.
  const mayAttach = !field.isCreator && (needed === "update" || needed === "delete" ? row._access[needed] : true);
  const set = (/** @type {string} */ id, /** @type {string | null} */ value) =>
    update(child, id, { [field.name]: value });
  const effect = carriesAccess(field) ? ", which can change who has it" : "";
  const consequence = `Its ${words(field.name)} is emptied${effect}. Nothing is deleted.`;
  const warning = `This replaces any ${words(field.name)} that it has${effect}.`;
  return {
    title: capitalised(plural(child.name)) + (field.name === entity.name ? "" : ` with this ${words(field.name)}`),
    entity: child,
    scope: { where: { [field.name]: row.id } },
    mayCreate: mayAttach && (needed ? true : undefined),
    link: mayAttach && !field.isImmutable ? () => pick(child, row, (id) => set(id, row.id), warning) : undefined,
    unlink: (other) =>
      other._access.update && !field.isImmutable && !field.isRequired
        ? () => confirmation(`Unlink “${rowName(child, other)}”?`, consequence, "Unlink", set(other.id, null))
        : undefined,
  };
}

/** @type {(entity: Entity, row: Row, other: Entity, direction: "to" | "from") => Relation} */
function byEdge(entity, row, other, direction) {
  /** @type {(id: string) => Record<string, string>} */
  const edge = (id) => {
    const [far, near] = [
      `gauze__relationship__${direction}`,
      `gauze__relationship__${direction === "to" ? "from" : "to"}`,
    ];
    return { [`${near}_type`]: entity.table, [`${near}_id`]: row.id, [`${far}_type`]: other.table, [`${far}_id`]: id };
  };
  const linking = (/** @type {string} */ id) => ({
    query: "mutation ($edge: Relationship_Mutation__Attributes) {\n  create_relationship(attributes: $edge) { id }\n}",
    variables: { edge: edge(id) },
  });
  const unlinking = (/** @type {string} */ id) => ({
    query: "mutation ($edge: Relationship_Mutation__Where) {\n  delete_relationship(where: $edge) { id }\n}",
    variables: { edge: edge(id) },
  });
  return {
    title: direction === "to" ? `Linked ${plural(other.name)}` : `${capitalised(plural(other.name))} that link here`,
    entity: other,
    scope: { source: { _metadata: { id: row.id, type: entity.name.toUpperCase() }, _direction: direction } },
    mayCreate: row._access.link && undefined,
    link: row._access.link ? () => pick(other, row, linking) : undefined,
    unlink: (far) =>
      row._access.delete || far._access.delete
        ? () =>
            confirmation(
              `Unlink “${rowName(other, far)}”?`,
              "Only the link goes. Nothing is deleted.",
              "Unlink",
              unlinking(far.id),
            )
        : undefined,
  };
}

/** @type {(entity: Entity, except: Row, request: (id: string) => Request, warning?: string) => Promise<void>} */
function pick(entity, except, request, warning = "") {
  const { box, extras } = rowPicker(entity, { except: except.id });
  box.required = true;
  const field = labelled(capitalised(entity.name), box);
  field.append(extras, warning && hint(warning));
  return dialog(`Link an existing ${words(entity.name)}`, (close) => [
    form(
      () => write(request(box.value)).then(close),
      field,
      bar(
        submit("Link"),
        showGraphql(() => [request(box.value)]),
      ),
    ),
  ]);
}
