// The forms that share, publish, block and hand over a row.

import { ApiError, send, showGraphql } from "./api.js";
import { bar, fill, form, h, hint, labelled, select, submit } from "./dom.js";
import { CHANGES } from "./grants.js";
import { agentName, capitalised, toldApart, verbOf, words } from "./names.js";
import { rowPicker } from "./picker.js";
import { agents, isMe, keyOf } from "./session.js";
import { control, parse } from "./values.js";

/** @import {Request} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Holding} from "./grants.js" */
/** @import {Party} from "./names.js" */
/** @import {Context} from "./share.js" */

/** @type {(context: Context) => HTMLElement} */
export function shareForm(context) {
  const [who, rights, until] = [
    partyChoice(context, true),
    rightsChoice(context.grantable),
    untilChoice("Until (optional)"),
  ];
  function request() {
    const choice = { other: who.chosen(), ...rights.chosen(), until: until.chosen() };
    // `share` keeps the higher role and the later end, each by itself, and so could give more than the form shows.
    const mixes = (/** @type {Holding} */ { holder, methods, until }) =>
      keyOf(holder) === keyOf(choice.other) &&
      methods.some((method) => choice.methods.includes(method)) &&
      (until || choice.until);
    if (context.grants.some(mixes))
      throw new ApiError("they have some of this already; to change when it ends, remove it above first");
    return CHANGES.Share(context.target, choice);
  }
  return changeForm(context, submit("Share"), request, who.element, rights.element, until.element);
}

/** @type {(context: Context) => HTMLElement} */
export function publishForm(context) {
  const until = untilChoice("Published until (optional)");
  const everyone = {
    other: { type: "*", id: "00000000-0000-0000-0000-000000000000" },
    methods: ["read"],
    role: "leaf",
  };
  const about = `Everyone will be able to view this ${words(context.entity.name)} and what is in it, and will find it in their lists.`;
  const request = () => CHANGES.Share(context.target, { ...everyone, until: until.chosen() });
  return changeForm(context, submit("Publish to everyone"), request, h("p", {}, about), until.element);
}

/** @type {(context: Context) => HTMLElement} */
export function blockForm(context) {
  const [who, methods] = [partyChoice(context, false), methodChoice("They cannot", context.blockable)];
  const until = untilChoice("Blocked until (optional)");
  const request = () =>
    CHANGES.Block(context.target, {
      other: who.chosen(),
      methods: methods.chosen(),
      role: "leaf",
      until: until.chosen(),
    });
  const about = hint("A block stops only what is open to all. To take a grant away, remove it above.");
  return changeForm(context, submit("Block", "danger"), request, about, who.element, methods.element, until.element);
}

/** @type {(context: Context) => HTMLElement} */
export function transferForm(context) {
  const who = partyChoice(context, false);
  const consent = checkbox(`I give up this ${words(context.entity.name)}, and my rights as its owner`, {
    required: true,
  });
  const request = () =>
    CHANGES.Transfer(context.target, { other: who.chosen(), methods: [], role: "root", until: null });
  return changeForm(context, submit("Make them the owner", "danger"), request, who.element, h("p", {}, consent.label));
}

/** @type {(context: Context, button: HTMLElement, request: () => Request, ...children: Child[]) => HTMLElement} */
const changeForm = ({ reload }, button, request, ...children) =>
  form(
    async () => send(request()).then(reload),
    ...children,
    bar(
      button,
      showGraphql(() => [request()]),
    ),
  );

/** @type {(text: string, properties?: {value?: string, checked?: boolean, required?: boolean}) => {box: HTMLInputElement, label: HTMLElement}} */
function checkbox(text, properties) {
  const box = h("input", { type: "checkbox", ...properties });
  return { box, label: h("label", {}, box, text) };
}

/** For the methods that one word does not explain. @type {Record<string, string>} */
const LABELS = { count: "Include it in counts", create: "Link other rows to it" };

/** @type {(legend: string, methods: string[]) => {element: HTMLElement, chosen: () => string[]}} */
function methodChoice(legend, methods) {
  const choices = methods.map((value, place) =>
    checkbox(LABELS[value] ?? capitalised(verbOf(value)), { value, checked: place === 0 || value === "read" }),
  );
  const chosen = () => {
    const ticked = choices.filter(({ box }) => box.checked).map(({ box }) => box.value);
    if (ticked.length === 0) throw new ApiError("nothing is ticked; tick at least one");
    return ticked;
  };
  return { element: h("fieldset", {}, h("legend", {}, legend), ...choices.map(({ label }) => label)), chosen };
}

/** @type {(grantable: string[]) => {element: HTMLElement, chosen: () => {methods: string[], role: string}}} */
export function rightsChoice(grantable) {
  const [methods, passOn] = [methodChoice("They can", grantable), checkbox("Let them share that with others")];
  return {
    element: h("div", {}, methods.element, passOn.label),
    chosen: () => ({ methods: methods.chosen(), role: passOn.box.checked ? "trunk" : "leaf" }),
  };
}

/** @type {(label: string) => {element: HTMLElement, chosen: () => unknown}} */
export function untilChoice(label) {
  const box = Object.assign(control({ type: "DateTime", values: [], isLong: false }), { step: "60" });
  return { element: labelled(label, box), chosen: () => parse({ name: "until", type: "DateTime" }, box.value) };
}

/** One of this tab's agents, a row of a table of people or of groups, or an id. @type {(context: Context, takesGroups: boolean) => {element: HTMLElement, chosen: () => Party}} */
function partyChoice({ schema }, takesGroups) {
  const others = agents().filter((agent) => !isMe(agent) && agent.type !== "anonymous");
  const names = toldApart(others.map((agent) => [keyOf(agent), agentName(agent)]));
  const tables = schema.entities.filter(({ table, methods }) =>
    methods.member ? takesGroups : schema.agentTypes.includes(table),
  );
  const list = select([
    ...names.values(),
    ...tables.map(({ name }) => `Find a ${words(name)}…`),
    "Someone else, by id…",
  ]);
  const more = h("div", { className: "contents" });
  /** @type {() => Party} */
  let chosen;

  function choose() {
    const [agent, entity] = [others[list.selectedIndex], tables[list.selectedIndex - others.length]];
    if (agent) {
      chosen = () => ({ type: agent.type, id: agent.id });
      return fill(more);
    }
    if (entity) {
      const { box, extras } = rowPicker(entity);
      // Anyone can take any name, so the id is shown before anything is given.
      const id = h("p", { className: "hint code" });
      Object.assign(box, { required: true, onchange: () => fill(id, box.value) });
      chosen = () => ({ type: entity.table, id: box.value });
      const field = labelled(capitalised(entity.name), box);
      field.append(extras, id);
      return fill(more, field);
    }
    const groups = tables.filter(({ methods }) => methods.member).map(({ table }) => table);
    const [type, id] = [select([...schema.agentTypes, ...groups]), h("input", { size: 36, required: true })];
    chosen = () => ({ type: type.value, id: id.value.trim().toLowerCase() });
    fill(more, labelled("Type", type), labelled("Id", id));
  }
  list.onchange = choose;
  choose();
  return { element: h("div", { className: "bar fields top" }, labelled("Who", list), more), chosen: () => chosen() };
}
