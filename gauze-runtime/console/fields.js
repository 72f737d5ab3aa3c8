// The controls of a form that writes a row's fields.

import { ApiError } from "./api.js";
import { explain, h, hint, labelled, newId } from "./dom.js";
import { capitalised, words } from "./names.js";
import { rowPicker } from "./picker.js";
import { targetOf } from "./schema.js";
import { control, parse } from "./values.js";

/** @import {Field, Row, Schema} from "./schema.js" */

/**
 * @param {Field[]} fields
 * @param {Schema} [schema] Without it, a reference is typed as an id.
 * @param {Row} [row] The row as it is.
 */
export function fieldControls(fields, schema, row) {
  const inputs = fields.map((field) => input(field, schema, row));
  return {
    elements: inputs.map(({ element }) => element),
    /** Only what was touched, so that a control's rounding changes nothing. */
    changes: () => Object.fromEntries(inputs.flatMap((one) => one.change())),
    /** Runs the action, and shows an error about one field beside that field. @type {(action: () => Promise<void>) => Promise<void>} */
    async attempt(action) {
      for (const one of inputs) one.blame("");
      await action().catch((error) => {
        const culprit = inputs.find(({ field }) => error instanceof ApiError && error.field === field.name);
        if (!culprit) throw error;
        culprit.blame(explain(error));
      });
    },
  };
}

/** @type {(field: Field, schema?: Schema, row?: Row) => {field: Field, element: HTMLElement, change: () => [string, unknown][], blame: (message: string) => void}} */
function input(field, schema, row) {
  const value = row?.attributes[field.name];
  const target = schema && targetOf(schema, field);
  const picker = target && rowPicker(target, { id: value, row: row?.[field.name] });
  const box = picker?.box ?? control(field, value);
  const [first, error] = [box.value, h("p", { className: "error", id: newId() })];
  box.required = field.isRequired && !row;
  box.setAttribute("aria-describedby", error.id);
  const element = labelled(capitalised(field.name) + (field.isRequired ? " (required)" : ""), box);
  const about = [
    field.about,
    Object.keys(field.inherits).length > 0 && `Access is passed down from this ${words(field.to ?? "")}.`,
    field.confine && `Whoever is outside this ${words(field.to ?? "")} is kept out.`,
  ]
    .filter(Boolean)
    .join(" ");
  element.append(picker?.extras ?? "", about && hint(about), error);
  return {
    field,
    element,
    change: () => (box.value === first ? [] : [[field.name, parse(field, box.value)]]),
    blame(message) {
      error.textContent = message;
      box.ariaInvalid = String(message !== "");
      if (message) box.focus();
    },
  };
}
