// One row, and the rows around it.

import { showGraphql } from "./api.js";
import { fill, h } from "./dom.js";
import { listView, rowButtons } from "./list.js";
import { watchInto } from "./live.js";
import { capitalised, plural, rowName, words } from "./names.js";
import { relationsOf } from "./relations.js";
import { rowQuery } from "./schema.js";
import { displayFor } from "./values.js";

/** @import {Entity, Row, Schema} from "./schema.js" */

/** @type {(schema: Schema, entity: Entity, id: string) => HTMLElement} */
export function rowView(schema, entity, id) {
  const request = rowQuery(schema, entity, id);
  const [place, around] = [h("div"), h("div")];
  let access = "";

  watchInto(place, request, async (/** @type {{rows: Row[]}} */ { rows: [row] }) => {
    // The lists keep their filters while the row is only edited.
    if (access !== JSON.stringify(row?._access ?? null)) {
      access = JSON.stringify(row?._access ?? null);
      const relations = row ? relationsOf(schema, entity, row) : [];
      fill(around, ...relations.map((relation) => listView(schema, relation.entity, relation)));
    }
    if (!row) return [h("p", { className: "empty" }, `This ${words(entity.name)} is gone, or is not shared with you.`)];

    const display = await displayFor(schema, entity, [row]);
    const values = [...entity.fields, ...entity.managed.slice(1), ...entity.managed.slice(0, 1)].flatMap((field) => [
      h("dt", {}, capitalised(field.name)),
      h("dd", {}, display(field, row)),
    ]);
    const title = h(
      "div",
      { className: "bar title" },
      h("h1", {}, rowName(entity, row)),
      rowButtons(schema, entity, row),
    );
    return [
      title,
      h("dl", {}, ...values),
      h(
        "div",
        { className: "bar footer" },
        showGraphql(() => [request]),
      ),
    ];
  });
  return h("div", {}, h("a", { href: `#/${entity.name}` }, `← All ${plural(entity.name)}`), place, around);
}
