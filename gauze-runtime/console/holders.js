// Who has a row: by a grant on it, through a group, or through one of its ancestors.

import { confinements, lineage } from "./ancestors.js";
import { write } from "./api.js";
import { form, h, hint, submit } from "./dom.js";
import { holdings, removal } from "./grants.js";
import { listed, partyNames, rowLink, rowName, verbOf, verbsOf, words } from "./names.js";
import { carriesAccess, isOpen, targetOf } from "./schema.js";
import { isMe, keyOf } from "./session.js";
import { localTime } from "./values.js";

/** @import {Ancestor} from "./ancestors.js" */
/** @import {Child} from "./dom.js" */
/** @import {Holding} from "./grants.js" */
/** @import {Party} from "./names.js" */
/** @import {Context} from "./share.js" */

/** @typedef {Holding & {through?: Ancestor}} Line */

/** @type {(context: Context) => Promise<Child[]>} */
export async function holdersList(context) {
  const { schema, entity, row, grants, blocks } = context;
  const all = await lineage(schema, entity, row);
  const ancestors = all.slice(1);
  // An owner's blacklist rows block nothing, and would only repeat its line.
  const own = [...grants, ...blocks.filter(({ role }) => role !== "root")];
  /** @type {Line[]} */
  const lines = [...own, ...(await Promise.all(ancestors.map(inheritedFrom))).flat()];

  const isGroup = (/** @type {Party} */ { type }) => type !== "*" && !schema.agentTypes.includes(type);
  const groups = new Map(lines.filter(({ holder }) => isGroup(holder)).map(({ holder }) => [keyOf(holder), holder]));
  const members = new Map(
    await Promise.all([...groups].map(async ([key, group]) => /** @type {const} */ ([key, await membersOf(group)]))),
  );
  const parties = lines.flatMap(({ holder, grantor }) => (grantor ? [holder, grantor] : [holder]));
  const nameOf = await partyNames(schema, [...parties, ...[...members.values()].flat()]);

  /** @type {(line: Line) => HTMLElement} */
  function item(line) {
    const { holder, role, grantor, until, through } = line;
    const inGroup = members.get(keyOf(holder))?.map(nameOf);
    const origin = [grantor && role !== "root" && `Set by ${nameOf(grantor)}`, until && `Until ${localTime(until)}`];
    const details = h(
      "div",
      {},
      h("strong", { title: holder.id }, nameOf(holder) + (isMe(holder) ? " (you)" : "")),
      h("p", {}, rights(line), ...(through ? [", through ", ...mention(through)] : [])),
      inGroup &&
        hint(
          inGroup.length > 0 ? `Members that you can see: ${inGroup.join(", ")}` : "Its members are not shown to you.",
        ),
      origin.some(Boolean) && hint(origin.filter(Boolean).join(" · ")),
    );
    return h("li", {}, details, !through && removeButton(context, line, nameOf(holder)));
  }

  // Introspection does not tell which types of agent a method is closed to.
  const hasSeveralTypes = schema.agentTypes.length > 1;
  const open = all.flatMap((source, place) => {
    const methods = source.gives.filter(([, theirs]) => source.entity.methods[theirs] === "public").map(([own]) => own);
    const who = hasSeveralTypes ? "is not blocked, and is of a type that the app allows," : "is not blocked";
    const sentence = `Anyone who ${who} can ${verbsOf(methods)} it`;
    return methods.length > 0
      ? h("p", {}, sentence, ...(place > 0 ? [", through ", ...mention(source)] : []), ".")
      : [];
  });
  const isPublished = lines.some(({ holder }) => holder.type === "*");
  const closed = confinements(all).map(({ field, row }) => {
    const target = targetOf(schema, field);
    const who = field.confine === "member" ? "members of" : `those who can ${verbOf(field.confine ?? "")}`;
    const place = target ? mention({ entity: target, id: row.attributes[field.name], row: row[field.name] }) : [];
    return h(
      "p",
      { className: "hint" },
      `These count only for ${who} `,
      ...place,
      isPublished ? ". Others can only view it." : ".",
    );
  });
  const gated = all.flatMap(({ entity }) => entity.fields.filter((field) => carriesAccess(field) && !isOpen(field)));
  const unseen = [
    ...ancestors.filter(({ row }) => !row).map(({ entity }) => entity.name),
    ...gated.map(({ to = "" }) => to),
  ];
  const hidden = [...new Set(unseen)].map((name) => `a hidden ${words(name)}`);
  return [
    ...open,
    lines.length > 0 && h("ul", { className: "holders", ariaLabel: "Who has access" }, ...lines.map(item)),
    ...closed,
    hidden.length > 0 && hint(`Who has it may also depend on ${listed(hidden)}.`),
    hasSeveralTypes && hint("A grant counts only for the types of agent that the app allows."),
    hint("Not listed: grants that you may not see, and grants for a whole table."),
  ];
}

/** @type {(ancestor: Pick<Ancestor, "entity" | "id" | "row">) => Child[]} */
export const mention = ({ entity, id, row }) =>
  row ? [`the ${words(entity.name)} `, rowLink(entity, id, rowName(entity, row))] : [`a hidden ${words(entity.name)}`];

/** The grants on an ancestor, as what they give on the row. @type {(ancestor: Ancestor) => Promise<Line[]>} */
async function inheritedFrom(ancestor) {
  const { entity, id, gives } = ancestor;
  return (await holdings("whitelist", { table: entity.table, id })).flatMap((holding) => {
    const counts = (/** @type {string} */ method) =>
      holding.methods.includes(method) && entity.methods[method] === "private";
    const methods = gives.filter(([own, theirs]) => own !== "count" && counts(theirs)).map(([own]) => own);
    return methods.length > 0 ? { ...holding, methods, through: ancestor } : [];
  });
}

/** @type {(group: Party) => Promise<Party[]>} */
async function membersOf({ type, id }) {
  const found = await holdings("whitelist", { table: type, id });
  return found.filter(({ methods }) => methods.includes("member")).map(({ holder }) => holder);
}

/** @type {(line: Line) => string} */
function rights({ list, role, methods, through }) {
  if (list === "blacklist") return role === "leaf" ? `Blocked: cannot ${verbsOf(methods)}` : "Can block others";
  if (role === "root" && !through) return "Owner";
  const others = methods.filter((method) => method !== "member");
  const membership = methods.includes("member") && (role === "leaf" ? "Member" : "Manages the members");
  return [membership, others.length > 0 && `Can ${verbsOf(others, role)}`].filter(Boolean).join(". ");
}

/** @type {(context: Context, line: Line, name: string) => Child} */
function removeButton({ row, target, reload }, line, name) {
  const mayLeave = isMe(line.holder) && line.list === "whitelist";
  const methods = line.methods.filter((method) => mayLeave || row._access.manage.includes(method));
  if (line.role === "root" || methods.length === 0) return false;
  const isBlock = line.list === "blacklist" && line.role === "leaf";
  const label = isBlock ? "Unblock" : mayLeave ? "Leave" : line.holder.type === "*" ? "Unpublish" : "Remove";
  const ids = line.ids.filter((_, place) => methods.includes(line.methods[place] ?? ""));
  const button = Object.assign(submit(label, ""), { ariaLabel: `${label}: ${name}` });
  return form(() => write(removal(target, { ...line, methods, ids })).then(reload), button);
}
