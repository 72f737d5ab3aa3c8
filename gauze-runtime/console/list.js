// A table of an entity's rows, or of one row's neighbours.

import { ApiError, send, short, showGraphql } from "./api.js";
import { bar, button, h, hint, loadInto, table } from "./dom.js";
import { create, edit, remove } from "./edit.js";
import { filterBar } from "./filter.js";
import { isOpen, rowName, rowSelection } from "./schema.js";
import { shareDialog } from "./share.js";
import { display } from "./values.js";

/** @import {Request} from "./api.js" */
/** @import {Source} from "./edit.js" */
/** @import {Entity, Field, Row, Schema} from "./schema.js" */

/** The buttons that a row's `_access` allows. @type {(schema: Schema, entity: Entity, row: Row, refresh: () => unknown) => HTMLElement} */
export function rowButtons(schema, entity, row, refresh) {
  /** @type {(label: string, open: () => Promise<void>) => HTMLElement} */
  const action = (label, open) =>
    Object.assign(
      button(label, () => open().then(refresh)),
      { ariaLabel: `${label}: ${rowName(entity, row)}` },
    );
  return bar(
    action(row._access.manage.length > 0 ? "Share" : "Access", () => shareDialog(schema, entity, row)),
    row._access.update && entity.fields.some(isOpen) && action("Edit", () => edit(entity, row)),
    row._access.delete && action("Delete", () => remove(entity, row)),
  );
}

/** @type {(entity: Entity, variables: Record<string, unknown>, verb: string, selection: string) => Request} */
function operation({ name, stem }, variables, verb, selection) {
  const [one, many] = [`${stem}_Query__Where`, `${stem}_Query__Where_Array`];
  /** @type {Record<string, string>} */
  const types = { where: one, where_ilike: one, source: `${stem}_Query__Source`, order: "[Order]", cursor: "String" };
  const given = Object.keys(variables).filter((key) => variables[key] !== undefined);
  /** @type {(item: (key: string) => string) => string} */
  const list = (item) => (given.length > 0 ? `(${given.map(item).join(", ")})` : "");
  const head = `query ${list((key) => `$${key}: ${types[key] ?? many}`)}`.trim();
  return {
    query: `${head} {\n  ${verb}_${name}${list((key) => `${key}: $${key}`)} {\n    ${selection}\n  }\n}`,
    variables,
  };
}

/**
 * @param {Schema} schema
 * @param {Entity} entity
 * @param {HTMLElement} heading
 * @param {{source: Source, mayLink: boolean}} [under] The row whose neighbours these are.
 */
export function listView(schema, entity, heading, under) {
  const columns = [...entity.fields, ...entity.managed.slice(1, 2)];
  const [place, actions] = [h("div"), h("div", { className: "contents" })];
  const filterable = [...entity.fields, ...entity.managed].filter((field) => field.isFilterable && isOpen(field));
  const filters = filterBar(filterable, () => show());
  /** @type {{column: string, order: "asc" | "desc"} | undefined} */
  let sort;
  /** @type {Request[]} */
  let sent = [];

  /** @type {(field: Field) => HTMLElement} */
  function header(field) {
    const { name } = field;
    if (!filterable.includes(field)) return h("th", {}, name);
    const order = sort?.column === name ? sort.order : undefined;
    const toggle = () => {
      sort = { column: name, order: order === "asc" ? "desc" : "asc" };
      show();
    };
    return h("th", { ariaSort: order ? `${order}ending` : "none" }, button(name, toggle, "sort"));
  }

  /** @type {(hasFilter: boolean, mayCreate: boolean) => string} */
  function emptiness(hasFilter, mayCreate) {
    if (hasFilter) return "No row matches. Remove a filter to see more.";
    if (under) return `No ${entity.name} that you may read is linked with this row.`;
    const next = mayCreate ? "Create one, or switch" : "Switch";
    return `This agent has no ${entity.name} yet. ${next} to an agent that has one and share it.`;
  }

  /** @type {(cursor?: string) => Promise<void>} */
  const show = (cursor) =>
    loadInto(place, async () => {
      const conditions = filters.variables();
      const narrowed = { ...conditions, source: under?.source };
      const selection = `nodes { ${rowSelection(entity)} }\n    page_info { previous_cursor current_cursor next_cursor }`;
      const read = operation(
        entity,
        cursor ? { cursor } : { ...narrowed, order: sort && [sort] },
        "cursor_read",
        selection,
      );
      const count = operation(entity, narrowed, "count", "count");
      sent = [read, count];
      const [page, total, mayCreate] = await Promise.all([
        send(read).then((data) => data[`cursor_read_${entity.name}`]),
        send(count).then((data) => data[`count_${entity.name}`][0].count, unlessForbidden),
        mayCreateIn(entity).then((allowed) => allowed && (under?.mayLink ?? true)),
      ]);
      const { previous_cursor: previous, current_cursor: current, next_cursor: next } = page.page_info;
      const add = () => create(entity, under?.source).then(() => show());
      if (!actions.hasChildNodes() && mayCreate)
        actions.append(button(`New ${entity.name}`, add, under ? "" : "primary"));

      const cells = (/** @type {Row} */ row) => [
        h("a", { href: `#/${entity.name}/${row._metadata.id}`, className: "code" }, short(row._metadata.id)),
        ...columns.map((field) => display(field, row.attributes[field.name])),
        rowButtons(schema, entity, row, () => show(current)),
      ];
      const head = [h("th", {}, "id"), ...columns.map(header), h("th", {}, "Actions")];
      /** @type {(label: string, to: string | null) => HTMLElement} */
      const turn = (label, to) =>
        Object.assign(
          button(label, () => show(to ?? undefined)),
          { disabled: !to },
        );
      const counted = `${total?.toLocaleString()} ${total === 1 ? "row" : "rows"}${entity.methods.count ? " that you may count" : ""}`;
      return [
        page.nodes.length > 0
          ? table(`Rows of ${entity.name}`, head, page.nodes.map(cells))
          : h("p", { className: "empty" }, emptiness(Object.keys(conditions).length > 0, mayCreate)),
        bar(
          (previous || next) && turn("Previous", previous),
          (previous || next) && turn("Next", next),
          total !== undefined && page.nodes.length > 0 && h("span", { className: "hint", role: "status" }, counted),
        ),
      ];
    });

  show();
  const tools = [showGraphql(() => sent), actions];
  const filtering = under ? h("details", {}, h("summary", {}, "Filter"), filters.element) : filters.element;
  const about = !under && entity.about && hint(entity.about);
  return h("section", {}, h("div", { className: "bar title" }, heading, ...tools), about, filtering, place);
}

/** @type {(error: unknown) => undefined} */
function unlessForbidden(error) {
  if (!(error instanceof ApiError && error.code === "FORBIDDEN")) throw error;
}

/** @type {(entity: Entity) => Promise<boolean>} */
async function mayCreateIn({ table }) {
  const query = 'query ($table: String!) { explain_access(table: $table, method: "create") { allowed } }';
  return (await send({ query, variables: { table } })).explain_access.allowed;
}
