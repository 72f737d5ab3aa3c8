// Choosing a row by its name.

import { send, unlessRefused } from "./api.js";
import { fill, h, problem } from "./dom.js";
import { BATCH, plural, rowName, rowNames, words } from "./names.js";
import { byId, isOpen, nameSelection, rowsQuery } from "./schema.js";
import { containing } from "./values.js";

/** @import {Entity, NamedRow} from "./schema.js" */

const MOST_CHOICES = 50;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** The field that an entity's rows can be searched by. @type {(entity: Entity) => string | undefined} */
export const searchField = (entity) =>
  entity.naming.find((field) => field.type === "String" && field.isFilterable && isOpen(field))?.name;

/** The arguments that find rows by a part of their name, or by their id. @type {(entity: Entity, text: string) => Record<string, object>} */
export function searchFor(entity, text) {
  const field = searchField(entity);
  if (UUID.test(text)) return { where: byId(entity, text) };
  return field && text ? { where_ilike: { [field]: containing(text) } } : {};
}

/**
 * A list of the rows that the agent may read. If they are too many for it, a search box comes with it.
 * @param {Entity} entity
 * @param {{id?: string | null, row?: NamedRow | null, except?: string}} [now] The row that is chosen at first.
 * @returns {{box: HTMLSelectElement, extras: HTMLElement}}
 */
export function rowPicker(entity, { id, row, except } = {}) {
  const none = h("option", { value: "" }, "—");
  const first = id && h("option", { value: id }, row ? rowName(entity, row) : `A hidden ${words(entity.name)}`);
  const box = Object.assign(h("select", {}, none, first), { value: id ?? "" });
  const label = searchField(entity) ? `Search all ${plural(entity.name)}` : "For one that is not listed, paste its id";
  const search = h("input", { type: "search", placeholder: label, ariaLabel: label, hidden: true });
  const failure = h("div");
  let limit = MOST_CHOICES;

  async function load() {
    const text = search.value.trim();
    const order = [searchField(entity)].flatMap((column) => (column ? { column, order: "asc" } : []));
    const read = () =>
      send(rowsQuery(entity, "read", { ...searchFor(entity, text), order, limit }, nameSelection(entity))).catch(
        unlessRefused,
      );
    const data = await read().catch((error) => {
      if (error.code !== "LIMIT_EXCEEDED") throw error;
      limit = BATCH;
      return read();
    });
    if (text !== search.value.trim()) return;
    /** @type {NamedRow[]} */
    const rows = data?.rows ?? [];
    search.hidden &&= rows.length < limit;
    const names = rowNames(entity, rows);
    names.delete(except ?? "");
    // What is chosen stays, whatever is searched for.
    const { value } = box;
    const kept = value && !names.has(value) && box.selectedOptions[0];
    fill(box, none, kept, ...[...names].map(([value, name]) => h("option", { value }, name)));
    box.value = value;
  }
  const reload = () =>
    load().then(
      () => fill(failure),
      (error) => fill(failure, problem(error)),
    );
  search.oninput = reload;
  search.onkeydown = (event) => {
    if (event.key === "Enter") event.preventDefault();
  };
  reload();
  return { box, extras: h("div", {}, search, failure) };
}
