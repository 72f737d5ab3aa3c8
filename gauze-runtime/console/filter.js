// The conditions above a table.

import { bar, button, fill, form, h, labelled, select, submit } from "./dom.js";
import { control, parse } from "./values.js";

/** @import {Field} from "./schema.js" */
/** @typedef {{field: Field, test: string, text: string}} Condition */

/** For each test: the argument that it goes into, and what a value becomes there. @type {Record<string, [string, (value: unknown, before: any) => unknown]>} */
const TESTS = {
  contains: ["where_ilike", (value) => `%${String(value ?? "").replace(/[\\%_]/g, "\\$&")}%`],
  is: ["where", (value) => value],
  "is not": ["where_not_in", (value) => [value]],
  "is at least": ["where_between", (value, before) => [value, before?.[1] ?? null]],
  "is at most": ["where_between", (value, before) => [before?.[0] ?? null, value]],
};

/**
 * @param {Field[]} fields Those that can be filtered by.
 * @param {() => void} onChange
 */
export function filterBar(fields, onChange) {
  /** @type {Condition[]} */
  let conditions = [];
  const [which, rest, chips] = [select(fields.map((field) => field.name)), h("div", { className: "contents" }), bar()];
  /** @type {() => Condition} */
  let entered;

  function chooseField() {
    const field = /** @type {Field} */ (fields[which.selectedIndex]);
    const test = select(Object.keys(TESTS).filter((name) => name !== "contains" || field.type === "String"));
    const value = control({ ...field, isLong: false });
    fill(rest, labelled("Test", test), labelled("Value", value));
    entered = () => ({ field, test: test.value, text: value.value });
  }

  /** @param {Condition[]} changed */
  function set(changed) {
    conditions = changed;
    const chip = (/** @type {Condition} */ condition) => {
      const words = `${condition.field.name} ${condition.test} ${condition.text || "null"}`;
      const remove = () => {
        set(conditions.filter((other) => other !== condition));
        which.focus();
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
  chooseField();
  const controls = h("div", { className: "bar fields" }, labelled("Field", which), rest, submit("Filter", ""));
  return { element: form(add, controls, chips), variables };
}
