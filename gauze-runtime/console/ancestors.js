// The rows that one row inherits access from.

import { send, unlessRefused } from "./api.js";
import { rowQuery, targetOf } from "./schema.js";

/** @import {Entity, Field, Row, Schema} from "./schema.js" */

/**
 * @typedef {object} Ancestor
 * @property {Entity} entity
 * @property {string} id
 * @property {Row} [row] If the agent may read it. What lies above a hidden one is not known.
 * @property {[own: string, theirs: string][]} gives Each method of the first row, and the one here that gives it.
 */

/** More than this are of no use in a dialog. */
const MOST_ANCESTORS = 64;

/** Nearest first. The row itself comes before them all. @type {(schema: Schema, entity: Entity, row: Row) => Promise<Ancestor[]>} */
export async function lineage(schema, entity, row) {
  // An inherited `create` is about making the row, and says nothing of who has it.
  const methods = Object.keys(entity.methods).filter((method) => method !== "create");
  /** @type {Ancestor[]} */
  const found = [{ entity, id: row.id, row, gives: methods.map((method) => [method, method]) }];
  const pending = [...found];
  for (let child = pending.shift(); child; child = pending.shift()) {
    for (const field of child.entity.fields) {
      const [target, id] = [targetOf(schema, field), child.row?.attributes[field.name]];
      /** @type {Ancestor["gives"]} */
      const gives = child.gives.flatMap(([own, theirs]) =>
        field.inherits[theirs] ? [[own, field.inherits[theirs]]] : [],
      );
      if (!target || !id || gives.length === 0) continue;
      let parent = found.find((known) => known.entity === target && known.id === id);
      if (!parent && found.length <= MOST_ANCESTORS) {
        const data = await send(rowQuery(schema, target, id)).catch(unlessRefused);
        parent = { entity: target, id, row: data?.rows[0], gives: [] };
        found.push(parent);
      }
      // A second way to the same ancestor can bring more methods.
      const more = gives.filter((pair) => !parent?.gives.some((known) => String(known) === String(pair)));
      if (!parent || more.length === 0) continue;
      parent.gives.push(...more);
      pending.push(parent);
    }
  }
  return found;
}

/** The references that close the row to outsiders, on it or above it. @type {(lineage: Ancestor[]) => {field: Field, row: Row}[]} */
export const confinements = (lineage) =>
  lineage.flatMap(({ entity, row }) =>
    entity.fields.flatMap((field) => (field.confine && row?.attributes[field.name] ? { field, row } : [])),
  );
