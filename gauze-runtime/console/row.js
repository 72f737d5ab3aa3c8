// One row, and its neighbours.

import { send, showGraphql } from "./api.js";
import { h, loadInto } from "./dom.js";
import { listView, rowButtons } from "./list.js";
import { byId, rowName, rowSelection } from "./schema.js";
import { display } from "./values.js";

/** @import {Entity, Row, Schema} from "./schema.js" */

/** @type {(schema: Schema, entity: Entity, id: string) => HTMLElement} */
export function rowView(schema, entity, id) {
  const request = {
    query: `query ($where: ${entity.stem}_Query__Where) {\n  read_${entity.name}(where: $where) {\n    ${rowSelection(entity)}\n  }\n}`,
    variables: { where: byId(entity, id) },
  };
  const place = h("div");
  const back = h("a", { href: `#/${entity.name}` }, `All of ${entity.name}`);

  /** @type {(row: Row) => HTMLElement[]} */
  const neighbours = (row) =>
    entity.neighbours.flatMap(({ direction, name }) => {
      const other = schema.entities.find((candidate) => candidate.name === name);
      const heading = h("h2", {}, `${direction === "to" ? "Points to" : "Pointed to by"} ${name}`);
      const source = { _metadata: { id, type: entity.name.toUpperCase() }, _direction: direction };
      return other ? [listView(schema, other, heading, { source, mayLink: row._access.link })] : [];
    });

  /** @type {() => Promise<void>} */
  const show = () =>
    loadInto(place, async () => {
      /** @type {Row | undefined} */
      const row = (await send(request))[`read_${entity.name}`][0];
      if (!row) {
        const absence = "This row is not there, or is not shared with this agent. Switch to its owner and share it.";
        return [h("p", { className: "empty" }, absence)];
      }
      const values = [...entity.fields, ...entity.managed].flatMap((field) => [
        h("dt", {}, field.name),
        h("dd", {}, display(field, row.attributes[field.name])),
      ]);
      const tools = [showGraphql(() => [request]), rowButtons(schema, entity, row, show)];
      const title = h("div", { className: "bar title" }, h("h1", {}, rowName(entity, row)), ...tools);
      return [title, h("dl", {}, ...values), ...neighbours(row)];
    });

  show();
  return h("div", {}, back, place);
}
