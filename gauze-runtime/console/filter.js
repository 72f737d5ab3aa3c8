// The conditions above a table.

import { bar, button, fill, form, h, labelled, select, submit } from "./dom.js";
import { capitalised } from "./names.js";
import { rowPicker } from "./picker.js";
import { targetOf } from "./schema.js";
import { containing, control, parse } from "./values.js";

/** @import {Field, Schema} from "./schema.js" */
/** @typedef {{field: Field, test: string, text: string, shown: string}} Condition */

/** For each test: the argument that it goes into, and what a value becomes there. @type {Record<string, [string, (value: unknown, before: any) => unknown]>} */
const TESTS = {
  contains: ["where_ilike", (value) => containing(String(value ?? ""))],
  is: ["where", (value) => value],
  "is not": ["where_not_in", (value) => [value]],
  "is at least": ["where_between", (value, before) => [value, before?.[1] ?? null]],
  "is at most": ["where_between", (value, before) => [before?.[0] ?? null, value]],
};

/**
 * @param {Schema} schema
 * @param {Field[]} fields Those that can be filtered by.
 * @param {() => void} onChange
 */
export function filterBar(schema, fields, onChange) {
  /** @type {Condition[]} */
  let conditions = [];
  const [which, rest, chips] = [
    select(fields.map(({ name }) => [name, capitalised(name)])),
    h("div", { className: "contents" }),
    bar(),
  ];
  /** @type {() => Condition} */
  let entered;

  function chooseField() {
    const field = /** @type {Field} */ (fields[which.selectedIndex]);
    const isOrdered = !["ID", "Boolean", "Enum"].includes(field.type);
    const fits = (/** @type {string} */ name) =>
      name === "contains" ? field.type === "String" : isOrdered || !name.includes(" at ");
    const test = select(Object.keys(TESTS).filter(fits));
    const target = targetOf(schema, field);
    const picker = target && rowPicker(target);
    const value = picker?.box ?? control({ ...field, isLong: false });
    fill(rest, labelled("Test", test), labelled("Value", value), picker?.extras);
    const shown = () => (value instanceof HTMLSelectElement ? value.selectedOptions[0]?.text : value.value);
    entered = () => ({ field, test: test.value, text: value.value, shown: (value.value && shown()) || "empty" });
  }

  /** @param {Condition[]} changed */
  function set(changed) {
    conditions = changed;
    const chip = (/** @type {Condition} */ condition) => {
      const words = `${capitalised(condition.field.name)} ${condition.test} ${condition.shown}`;
      const remove = () => {
        set(conditions.filter((other) => other !== condition));
        toggle.focus();
      };
      return Object.assign(button(`${words} ✕`, remove, "chip"), { ariaLabel: `Remove the filter: ${words}` });
    };
    fill(chips, ...conditions.map(chip));
    onChange();
  }

  async function add() {
    const added = entered();
    set([...conditions.filter(({ field, test }) => field !== added.field || test !== added.test), added]);
  }

  /** The filter arguments of an operation. */
  function variables() {
    /** @type {Record<string, Record<string, unknown>>} */
    const given = {};
    for (const { field, test, text } of conditions) {
      const [argument, wrap] = TESTS[test] ?? ["where", (value) => value];
      given[argument] = { ...given[argument], [field.name]: wrap(parse(field, text), given[argument]?.[field.name]) };
    }
    return given;
  }

  which.onchange = chooseField;
  const controls = form(
    add,
    h("div", { className: "bar fields" }, labelled("Field", which), rest, submit("Apply", "")),
  );
  controls.hidden = true;
  const toggle = button("Filter", () => {
    controls.hidden = !controls.hidden;
    toggle.ariaExpanded = String(!controls.hidden);
    if (!rest.hasChildNodes()) chooseField();
  });
  toggle.ariaExpanded = "false";
  return { toggle, element: h("div", {}, controls, chips), variables };
}
