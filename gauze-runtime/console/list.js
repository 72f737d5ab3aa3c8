// A live table of an entity's rows, or of those around one row.

import { send, showGraphql } from "./api.js";
import { bar, button, fill, h, hint, table } from "./dom.js";
import { create, edit, editableFields, remove } from "./edit.js";
import { filterBar } from "./filter.js";
import { refresh, watchInto } from "./live.js";
import { capitalised, plural, rowLink, rowName, rowNames, words } from "./names.js";
import { searchField, searchFor } from "./picker.js";
import { isOpen, rowSelection, rowsQuery } from "./schema.js";
import { isAnonymous } from "./session.js";
import { shareDialog } from "./share.js";
import { displayFor } from "./values.js";

/** @import {Request} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Relation} from "./relations.js" */
/** @import {Entity, Field, Row, Schema} from "./schema.js" */

const PAGE = 15;

/** The buttons that a row's `_access` allows. @type {(schema: Schema, entity: Entity, row: Row, under?: Relation) => HTMLElement} */
export function rowButtons(schema, entity, row, under) {
  /** @type {(label: string, open: () => Promise<void>) => HTMLElement} */
  const action = (label, open) =>
    Object.assign(
      button(label, () => open().then(refresh)),
      { ariaLabel: `${label}: ${rowName(entity, row)}` },
    );
  const unlink = under?.unlink(row);
  return bar(
    !isAnonymous() &&
      action(row._access.manage.length > 0 ? "Share" : "Access", () => shareDialog(schema, entity, row)),
    row._access.update && editableFields(entity).length > 0 && action("Edit", () => edit(schema, entity, row)),
    unlink && action("Unlink", unlink),
    row._access.delete && action("Delete", () => remove(schema, entity, row)),
  );
}

/** @type {(schema: Schema, entity: Entity, under?: Relation) => HTMLElement} */
export function listView(schema, entity, under) {
  const things = plural(entity.name);
  const titleField = entity.naming.find(({ type }) => type === "String");
  const isShown = (/** @type {Field} */ field) =>
    field !== titleField && !Object.hasOwn(under?.scope.where ?? {}, field.name);
  const columns = [...entity.fields.filter(isShown), ...entity.managed.slice(1, 2)];
  const filterable = [...entity.fields, ...entity.managed].filter((field) => field.isFilterable && isOpen(field));
  const filters = filterBar(
    schema,
    filterable.filter((field) => field === titleField || isShown(field)),
    () => show(0),
  );
  const search = h("input", {
    type: "search",
    placeholder: "Search",
    ariaLabel: `Search ${things}`,
    oninput: () => show(0),
  });
  const [place, total, actions] = [h("div"), h("span", { className: "count" }), bar()];
  /** @type {{column: string, order: "asc" | "desc"} | undefined} */
  let sort;
  /** @type {Request[]} */
  let sent = [];

  /** @type {(field?: Field) => HTMLElement} */
  function header(field) {
    const label = capitalised(field?.name ?? entity.name);
    if (!field || !filterable.includes(field) || field.type === "ID") return h("th", {}, label);
    const order = sort?.column === field.name ? sort.order : undefined;
    const toggle = () => {
      sort = { column: field.name, order: order === "asc" ? "desc" : "asc" };
      show(0);
    };
    return h("th", { ariaSort: order ? `${order}ending` : "none" }, button(label, toggle, "sort"));
  }

  /** One row more than a page tells whether there is another. @type {(rows: Row[], offset: number, isNarrowed: boolean) => Promise<Child[]>} */
  async function page(rows, offset, isNarrowed) {
    const shown = rows.slice(0, PAGE);
    const [names, display] = [rowNames(entity, shown), await displayFor(schema, entity, shown)];
    const cells = (/** @type {Row} */ row) => [
      rowLink(entity, row.id, names.get(row.id)),
      ...columns.map((field) => display(field, row)),
      rowButtons(schema, entity, row, under),
    ];
    const head = [header(titleField), ...columns.map(header), h("th", {}, "Actions")];
    /** @type {(label: string, to: number, isThere: boolean) => HTMLElement} */
    const turn = (label, to, isThere) =>
      Object.assign(
        button(label, () => show(to)),
        { disabled: !isThere },
      );
    const [hasPrevious, hasNext] = [offset > 0, rows.length > PAGE];
    const none = under ? "None that you can see." : `You have no ${things} yet, and none are shared with you.`;
    const absence = hasPrevious ? "There are no more." : isNarrowed ? "Nothing matches." : none;
    return [
      shown.length > 0 ? table(capitalised(things), head, shown.map(cells)) : h("p", { className: "empty" }, absence),
      (hasPrevious || hasNext) &&
        bar(turn("Previous", offset - PAGE, hasPrevious), turn("Next", offset + PAGE, hasNext)),
    ];
  }

  /** @type {(offset: number) => void} */
  function show(offset) {
    const conditions = merged(filters.variables(), searchFor(entity, search.value.trim()));
    const narrowed = merged(conditions, under?.scope ?? {});
    const paged = { ...narrowed, order: sort && [sort], limit: PAGE + 1, offset: offset || undefined };
    const read = rowsQuery(entity, "read", paged, rowSelection(schema, entity));
    // `count_` has grants of its own. An aggregate counts just the rows that can be read.
    const count = rowsQuery(entity, "aggregate", narrowed, "count");
    sent = entity.hasAggregate ? [read, count] : [read];
    watchInto(place, read, ({ rows }) => page(rows, offset, Object.keys(conditions).length > 0));
    if (!entity.hasAggregate) return;
    watchInto(total, count, async ({ rows: [{ count }] }) => [
      count > 0 &&
        h("span", { role: "status" }, `${count.toLocaleString()} ${count === 1 ? words(entity.name) : things}`),
    ]);
  }

  const add = () => create(schema, entity, under?.scope).then(refresh);
  const link = under?.link;
  mayCreate(entity, under).then((allowed) =>
    fill(
      actions,
      link && !isAnonymous() && button("Link existing", () => link().then(refresh)),
      allowed && button(`New ${words(entity.name)}`, add, under ? "" : "primary"),
    ),
  );
  show(0);

  const title = under?.title ?? capitalised(things);
  return h(
    "section",
    { ariaLabel: title, className: "rows" },
    h("div", { className: "bar title" }, h(under ? "h2" : "h1", {}, title), actions),
    !under && entity.about && hint(entity.about),
    h("div", { className: "bar tools" }, !!searchField(entity) && search, filters.toggle, total),
    filters.element,
    place,
    h(
      "div",
      { className: "bar footer" },
      showGraphql(() => sent),
    ),
  );
}

/** Two sets of arguments as one. @type {(first: Record<string, object | undefined>, second: Record<string, object | undefined>) => Record<string, object>} */
const merged = (first, second) =>
  Object.fromEntries(Object.keys({ ...first, ...second }).map((key) => [key, { ...first[key], ...second[key] }]));

/** @type {(entity: Entity, under?: Relation) => Promise<boolean>} */
async function mayCreate({ table, fields }, under) {
  if (isAnonymous()) return false;
  if (under?.mayCreate !== undefined) return under.mayCreate;
  // Then it depends on the target that is chosen in the form.
  if (fields.some(({ inherits }) => inherits.create)) return true;
  const query = 'query ($table: String!) { explain_access(table: $table, method: "create") { allowed } }';
  // If the server cannot say, the table beside the button shows why.
  return send({ query, variables: { table } }).then(
    (data) => data.explain_access.allowed,
    () => false,
  );
}
