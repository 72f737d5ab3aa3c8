// The share dialog: who has a row, and changing that.

import { ApiError, agentName, allPages, me, send, session, short, showGraphql } from "./api.js";
import { bar, dialog, fill, form, h, hint, labelled, loadInto, select, submit, table } from "./dom.js";
import { CHANGES, holdings, holdingsRequest, removal } from "./grants.js";
import { rowName, rowSelection } from "./schema.js";
import { control, localTime, parse } from "./values.js";

/** @import {Holding, Party, Target} from "./grants.js" */
/** @import {Entity, Row, Schema} from "./schema.js" */

/**
 * @typedef {object} Context
 * @property {Schema} schema
 * @property {Entity} entity
 * @property {Target} target
 * @property {(Party & {name: string})[]} groups Those that the agent may read.
 * @property {string[]} managed The methods of which the agent is root or trunk.
 * @property {() => Promise<void>} refresh
 */

const ROLES = /** @type {Record<string, string>} */ ({
  root: "root (owner)",
  trunk: "trunk (may share)",
  leaf: "leaf",
});

/** On a row, `create` is the right to link to it. @type {(method: string) => string} */
const methodName = (method) => (method === "create" ? "link" : method);

/** @type {(party: Party) => boolean} */
const isMe = ({ type, id }) => type === me()?.type && id === me()?.id;

/** @type {(context: Context, party: Party) => string} */
function nameOf({ groups }, { type, id }) {
  const group = groups.find((known) => known.type === type && known.id === id);
  // Anyone can give a group of theirs any name, so its id stays in view.
  return group ? `${group.name} (${type} ${short(id)})` : agentName(type, id);
}

/** @type {(schema: Schema, entity: Entity, row: Row) => Promise<void>} */
export function shareDialog(schema, entity, row) {
  const target = { table: entity.table, id: row._metadata.id };
  const place = h("div");
  const reads = () => [holdingsRequest("whitelist", target), holdingsRequest("blacklist", target)];
  const refresh = () =>
    loadInto(place, async () => {
      const [grants, blocks, groups, why] = await Promise.all([
        holdings("whitelist", target),
        holdings("blacklist", target),
        readableGroups(schema),
        explanation(target),
      ]);
      const own = [...grants, ...blocks].filter(({ holder, role }) => isMe(holder) && role !== "leaf");
      const manages = (/** @type {string} */ method) => {
        const list = entity.methods[method] === "public" ? "blacklist" : "whitelist";
        return own.some((holding) => holding.list === list && holding.methods.includes(method));
      };
      const context = { schema, entity, target, groups, managed: Object.keys(entity.methods).filter(manages), refresh };
      // An owner's blacklist rows block nothing, and would only repeat its line.
      const listed = [...grants, ...blocks.filter(({ role }) => role !== "root")];
      const isOwner = own.filter(({ role }) => role === "root").flatMap(({ methods }) => methods).length >= 10;
      return [
        h("div", { className: "bar title" }, h("span", {}, ownAccess(context, why)), showGraphql(reads)),
        listed.length > 0 && (await holdersTable(context, listed)),
        context.managed.length > 0
          ? changeForm(context, isOwner)
          : hint("Only a root or a trunk of this row can share it. Ask one of them."),
      ];
    });
  refresh();
  const title = `${entity.methods.member ? "Members and sharing of" : "Sharing of"} ${rowName(entity, row)}`;
  return dialog(title, () => [place]);
}

/** @type {(schema: Schema) => Promise<Context["groups"]>} */
async function readableGroups({ entities }) {
  const read = async (/** @type {Entity} */ entity) => {
    // Their names are a convenience, and an agent may have no way to them.
    const query = `query ($cursor: String) { page: cursor_read_${entity.name}(cursor: $cursor) {
      nodes { ${rowSelection(entity)} } page_info { next_cursor } } }`;
    const rows = await allPages({ query }).catch(() => []);
    return rows.map((/** @type {Row} */ row) => ({
      type: entity.table,
      id: row._metadata.id,
      name: rowName(entity, row),
    }));
  };
  return (await Promise.all(entities.filter((entity) => entity.methods.member).map(read))).flat();
}

/** @typedef {{allowed: boolean, reason: string, groups: string[], expires_at: string | null}} Explanation */

/** @type {(target: Target) => Promise<Explanation>} */
async function explanation(target) {
  const query = `query ($table: String!, $id: ID) {
    explain_access(table: $table, id: $id, method: "read") { allowed reason groups expires_at } }`;
  return (await send({ query, variables: target })).explain_access;
}

/** @type {(context: Context, explanation: Explanation) => string} */
function ownAccess({ groups }, { allowed, reason, groups: chain, expires_at: until }) {
  if (!allowed) return "You may no longer read this row.";
  if (reason === "PUBLIC") return "Everyone may read this row, unless they are blocked.";
  const names = chain.map((id) => groups.find((group) => group.id === id)?.name ?? `the group ${short(id)}`);
  const way = names.length > 0 ? `, through ${names.join(", which is in ")}` : "";
  const what = reason === "GRANTED_ON_TABLE" ? "every row of this table" : "this row";
  return `You may read ${what}${way}${until ? `, until ${localTime(until)}` : ""}.`;
}

/** @type {(context: Context, listed: Holding[]) => Promise<HTMLElement>} */
async function holdersTable(context, listed) {
  const { entity, target, managed, refresh, schema } = context;
  const cells = async (/** @type {Holding} */ holding) => {
    const { list, holder, role, grantor, until } = holding;
    const who = h("div", { title: holder.id }, nameOf(context, holder));
    if (!schema.agentTypes.includes(holder.type)) who.append(await members(context, holder));
    const methods = holding.methods.filter((method) => role !== "root" || entity.methods[method]);
    const mayLeave = isMe(holder) && list === "whitelist";
    const removable = role === "root" ? [] : methods.filter((method) => managed.includes(method) || mayLeave);
    const label = list === "blacklist" ? "Unblock" : mayLeave ? "Leave" : "Unshare";
    const take = () => send(removal(target, { ...holding, methods: removable })).then(refresh);
    const named = Object.assign(submit(label, ""), { ariaLabel: `${label}: ${nameOf(context, holder)}` });
    return [
      who,
      list === "blacklist" ? (role === "leaf" ? "blocked" : "trunk (may block)") : ROLES[role],
      methods.map(methodName).join(", "),
      grantor ? nameOf(context, grantor) : "—",
      until ? localTime(until) : "—",
      removable.length > 0 && form(take, named),
    ];
  };
  const head = ["Who", "Role", "Methods", "Granted by", "Until", "Actions"].map((name) => h("th", {}, name));
  return table("Who has this row", head, await Promise.all(listed.map(cells)));
}

/** Who has the row through a group, as far as the agent may see. @type {(context: Context, group: Party) => Promise<HTMLElement>} */
async function members(context, { type, id }) {
  const rows = (await holdings("whitelist", { table: type, id })).filter(({ methods }) => methods.includes("member"));
  const names = rows.map(({ holder }) => nameOf(context, holder));
  return hint(names.length > 0 ? `Through it: ${names.join(", ")}` : "Its members are not shown to you.");
}

/** @type {(context: Context, isOwner: boolean) => HTMLElement} */
function changeForm(context, isOwner) {
  const { schema, entity, target, groups, managed, refresh } = context;
  const methodsFor = (/** @type {string} */ verb) =>
    managed.filter((method) => entity.methods[method] === (verb === "Block" ? "public" : "private"));
  const verbs = ["Share", "Block"].filter((verb) => methodsFor(verb).length > 0);
  const verb = select(isOwner ? [...verbs, "Transfer"] : verbs);
  const [party, rest] = [h("div", { className: "contents" }), h("div")];
  /** @type {() => import("./api.js").Request} */
  let request;

  function chooseVerb() {
    const chosen = /** @type {keyof typeof CHANGES} */ (verb.value);
    const who = partyPicker(context, chosen === "Share" ? schema.entities.filter(({ methods }) => methods.member) : []);
    const boxes = methodsFor(chosen).map((value, place) =>
      h("input", { type: "checkbox", value, checked: place === 0 }),
    );
    const role = select(["leaf", "trunk"].map((name) => [name, ROLES[name] ?? name]));
    const until = control({ type: "DateTime", values: [], isLong: false });
    const options = [
      chosen === "Block" && hint("A block stops a public method only. To take a grant away, unshare it above."),
      h("fieldset", {}, h("legend", {}, "Methods"), ...boxes.map((box) => h("label", {}, box, methodName(box.value)))),
      h(
        "div",
        { className: "bar fields" },
        chosen === "Share" && labelled("Role", role),
        labelled("Until (optional)", until),
      ),
    ];
    const consent = h(
      "label",
      {},
      h("input", { type: "checkbox", required: true }),
      "I give up this row, and all my rights to it",
    );
    request = () => {
      const methods = boxes.filter((box) => box.checked).map((box) => box.value);
      if (chosen !== "Transfer" && methods.length === 0) throw new ApiError("no method is ticked; tick at least one");
      const end = parse({ name: "until", type: "DateTime" }, until.value);
      return CHANGES[chosen](target, { other: who.chosen(), methods, role: role.value, until: end });
    };
    const tools = bar(
      submit(chosen, chosen === "Share" ? "primary" : "danger"),
      showGraphql(() => [request()]),
    );
    fill(party, who.element);
    fill(rest, ...(chosen === "Transfer" ? [h("p", {}, consent)] : options), tools);
  }

  /** @type {(context: Context, groupKinds: Entity[]) => {element: HTMLElement, chosen: () => Party}} */
  function partyPicker(context, groupKinds) {
    const tables = groupKinds.map(({ table }) => table);
    const known = [
      ...session.agents.filter((agent) => !isMe(agent)),
      ...groups.filter(({ type }) => tables.includes(type)),
    ];
    const list = select([...known.map((party) => nameOf(context, party)), "Someone else…"]);
    const [type, id] = [select([...schema.agentTypes, ...tables]), h("input", { placeholder: "a UUID", size: 36 })];
    const byHand = h("div", { className: "contents" });
    list.onchange = () =>
      fill(byHand, ...(known[list.selectedIndex] ? [] : [labelled("Type", type), labelled("Id", id)]));
    list.onchange(new Event("change"));
    const chosen = () => {
      const party = known[list.selectedIndex] ?? { type: type.value, id: id.value.trim() };
      return { type: party.type, id: party.id };
    };
    return { element: h("div", { className: "contents" }, labelled("Who", list), byHand), chosen };
  }

  verb.onchange = chooseVerb;
  chooseVerb();
  return form(
    async () => send(request()).then(refresh),
    h("div", { className: "bar fields" }, labelled("Change", verb), party),
    rest,
  );
}
