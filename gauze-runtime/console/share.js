// The share dialog: how the agent comes by a row, who else has it, and changing that.

import { send, showGraphql, unlessRefused } from "./api.js";
import { blockForm, publishForm, shareForm, transferForm } from "./changes.js";
import { dialog, h, loadInto, panel } from "./dom.js";
import { holdings, holdingsRequest } from "./grants.js";
import { holdersList, mention } from "./holders.js";
import { invitationsPanel } from "./invitations.js";
import { watchInto } from "./live.js";
import { listed, namesById, rowName, words } from "./names.js";
import { ACCESS_SELECTION, byId, rowQuery, rowsQuery } from "./schema.js";
import { isMe } from "./session.js";
import { localTime } from "./values.js";

/** @import {Child} from "./dom.js" */
/** @import {Holding, Target} from "./grants.js" */
/** @import {Entity, Row, Schema} from "./schema.js" */

/**
 * @typedef {object} Context
 * @property {Schema} schema
 * @property {Entity} entity
 * @property {Row} row
 * @property {Target} target
 * @property {Holding[]} grants
 * @property {Holding[]} blocks
 * @property {string[]} grantable The private methods that the agent manages.
 * @property {string[]} blockable The public ones.
 * @property {() => Promise<void>} reload
 */

/** @type {(schema: Schema, entity: Entity, opened: Row) => Promise<void>} */
export function shareDialog(schema, entity, opened) {
  const target = { table: entity.table, id: opened.id };
  const place = h("div");
  const reads = () => [holdingsRequest("whitelist", target), holdingsRequest("blacklist", target)];
  const reload = () =>
    loadInto(place, async () => {
      /** @type {Row | undefined} */
      const row = (await send(rowQuery(schema, entity, target.id))).rows[0];
      if (!row) return [h("p", {}, `You no longer have this ${words(entity.name)}.`)];
      const [grants, blocks] = await Promise.all([holdings("whitelist", target), holdings("blacklist", target)]);
      const managed = (/** @type {string} */ privacy) =>
        Object.keys(entity.methods).filter(
          (method) => entity.methods[method] === privacy && row._access.manage.includes(method),
        );
      const context = {
        schema,
        entity,
        row,
        target,
        grants,
        blocks,
        grantable: managed("private"),
        blockable: managed("public"),
        reload,
      };
      return [
        h("p", {}, ...(await ownAccess(context))),
        ...(await holdersList(context)),
        ...panels(context),
        h("div", { className: "bar footer" }, showGraphql(reads)),
      ];
    });
  reload();
  // It follows the agent's own access alone, so that an edit of the row leaves the forms as they are.
  const trigger = h("div", { hidden: true });
  let known = JSON.stringify(opened._access);
  const access = rowsQuery(entity, "read", { where: byId(entity, target.id) }, ACCESS_SELECTION);
  watchInto(trigger, access, async ({ rows: [row] }) => {
    if (known !== JSON.stringify(row?._access)) reload();
    known = JSON.stringify(row?._access);
    return [];
  });
  const title = opened._access.manage.length > 0 ? "Share" : "Access to";
  return dialog(`${title} “${rowName(entity, opened)}”`, (close) => {
    // A link leads to a page, which the dialog must not cover.
    place.addEventListener("click", ({ target }) => target instanceof HTMLAnchorElement && close());
    return [place, trigger];
  });
}

/** @type {(context: Context) => boolean} */
const isOwner = ({ grants }) => grants.some(({ holder, role }) => role === "root" && isMe(holder));

/** @type {(context: Context) => HTMLElement[]} */
function panels(context) {
  const { schema, entity, grants, grantable, blockable } = context;
  const mayPublish =
    entity.isPublishable && grantable.includes("read") && !grants.some(({ holder }) => holder.type === "*");
  /** @type {[boolean, string, (context: Context) => HTMLElement][]} */
  const offers = [
    [grantable.length > 0, "Share with someone", shareForm],
    [grantable.length > 0 && schema.hasInvitations, "Invite by link", invitationsPanel],
    [mayPublish, "Publish", publishForm],
    [blockable.length > 0, "Block someone", blockForm],
    [isOwner(context) && !schema.agentTypes.includes(entity.table), "Hand over", transferForm],
  ];
  return offers
    .filter(([isOffered]) => isOffered)
    .map(([, title, content], place) => {
      const element = Object.assign(panel("change", title), { open: place === 0 });
      const build = () => element.append(content(context));
      // A form asks the server for its lists, so a closed one waits until it is opened.
      if (element.open) build();
      else element.addEventListener("toggle", build, { once: true });
      return element;
    });
}

/** Such as "You have this card through the board Launch. You can view and edit it." @type {(context: Context) => Promise<Child[]>} */
async function ownAccess(context) {
  const { schema, entity, row, target } = context;
  const { update, delete: mayDelete } = row._access;
  const verbs = ["view", update && "edit", mayDelete && "delete", context.grantable.length > 0 && "share"];
  const abilities = `You can ${listed(verbs.flatMap((verb) => verb || []))} it.`;
  const what = words(entity.name);
  if (isOwner(context)) return [`You own this ${what}. ${abilities}`];

  const query = `query ($table: String!, $id: ID) {
    why: explain_access(table: $table, id: $id, method: "read") { reason groups expires_at through { table id } } }`;
  /** @type {{why: {reason: string, groups: string[], expires_at: string | null, through: Target | null}}} */
  const { why } = await send({ query, variables: target });
  if (why.reason === "PUBLIC") return [abilities];
  const source = schema.entities.find(({ table }) => table === why.through?.table);
  const above = source && why.through && { entity: source, id: why.through.id };
  const data = above && (await send(rowQuery(schema, above.entity, above.id)).catch(unlessRefused));
  const inherited = above
    ? [" through ", ...mention({ ...above, row: data?.rows[0] })]
    : [" through a row that is hidden from you"];

  // The explanation does not say of which entity a group is.
  const kinds = schema.entities.filter(({ methods }) => methods.member).map(({ table }) => table);
  const nameOf = await namesById(schema, kinds, why.groups);
  const groups = why.groups.map((id) => nameOf(id) ?? "a hidden group");
  return [
    why.reason === "GRANTED_ON_TABLE" ? `You have every ${what}` : `You have this ${what}`,
    ...(why.reason === "INHERITED" ? inherited : []),
    groups.length > 0 && `, as a member of ${groups.join(", which is in ")}`,
    why.expires_at && `, until ${localTime(why.expires_at)}`,
    `. ${abilities}`,
  ];
}
