// Making, withdrawing and accepting invitations.

import { ApiError, send, showGraphql } from "./api.js";
import { rightsChoice, untilChoice } from "./changes.js";
import { bar, copyable, fill, form, h, hint, labelled, loadInto, submit } from "./dom.js";
import { agentName, verbsOf } from "./names.js";
import { me } from "./session.js";
import { localTime } from "./values.js";

/** @import {Schema} from "./schema.js" */
/** @import {Context} from "./share.js" */
/** @typedef {{id: string, methods: string[], role: string, uses_left: number, expires_at: string}} Invitation */

/** No entity's name has a dash in it. */
export const ACCEPT_ROUTE = "accept-invitation";

/** @type {(context: Context) => HTMLElement} */
export function invitationsPanel({ target, grantable }) {
  const [rights, until] = [rightsChoice(grantable), untilChoice("Link ends (by default in a week)")];
  const uses = h("input", { type: "number", min: "1", value: "1", required: true });
  const [made, open] = [h("div"), h("div")];
  const request = () => ({
    query: `mutation ($target: Target!, $methods: [String!]!, $role: String!, $uses: Int!, $until: DateTime) {
  invite(target: $target, methods: $methods, role: $role, uses: $uses, expires_at: $until) { code }
}`,
    variables: { target, ...rights.chosen(), uses: Number(uses.value), until: until.chosen() ?? undefined },
  });

  async function invite() {
    const { code } = (await send(request())).invite;
    const link = `${location.origin}${location.pathname}#/${ACCEPT_ROUTE}/${code}`;
    fill(
      made,
      hint("It is shown only now. Its last part is the code, which any client can accept."),
      copyable("link", link),
    );
    await list();
    made.scrollIntoView({ block: "nearest" });
  }

  /** @type {(invitation: Invitation) => HTMLElement} */
  function item({ id, methods, role, uses_left: left, expires_at: end }) {
    async function withdraw() {
      await send({ query: "mutation ($id: ID!) { withdraw_invitation(id: $id) }", variables: { id } });
      fill(made);
      await list();
    }
    const what = `A link to ${verbsOf(methods, role)}`;
    const details = h("div", {}, what, hint(`${left} ${left === 1 ? "use" : "uses"} left, until ${localTime(end)}`));
    return h("li", {}, details, form(withdraw, submit("Withdraw", "")));
  }

  const query = "query ($target: Target!) { invitations(target: $target) { id methods role uses_left expires_at } }";
  const list = () =>
    loadInto(open, async () => {
      const { invitations } = await send({ query, variables: { target } });
      return [
        invitations.length > 0 &&
          h("ul", { className: "holders", ariaLabel: "Open invitations" }, ...invitations.map(item)),
      ];
    });
  list();

  const limits = h("div", { className: "bar fields" }, labelled("How many people", uses), until.element);
  return h(
    "div",
    {},
    form(
      invite,
      rights.element,
      limits,
      bar(
        submit("Make a link"),
        showGraphql(() => [request()]),
      ),
    ),
    made,
    open,
  );
}

/** It waits for a click, so that opening a link accepts nothing. @type {(schema: Schema, code?: string) => HTMLElement} */
export function acceptView(schema, code = "") {
  const box = h("input", { value: code, required: true, autocomplete: "off", spellcheck: false });
  async function accept() {
    const query = `mutation ($code: String!) { grants: accept_invitation(code: $code) {
      attributes { table: gauze__whitelist__entity_type id: gauze__whitelist__entity_id } } }`;
    const { grants } = await send({ query, variables: { code: box.value.trim().split("/").at(-1) } });
    if (grants.length === 0) throw new ApiError("you have used this invitation before, and it gives nothing twice");
    const { table, id } = grants[0].attributes;
    location.replace(`#/${schema.entities.find((entity) => entity.table === table)?.name}/${id}`);
  }
  const agent = me();
  return h(
    "section",
    { className: "card" },
    h("h1", {}, "Accept an invitation"),
    form(
      accept,
      !code && labelled("Its link or its code", box),
      agent && h("p", {}, `It will go to ${agentName(agent)}.`),
      bar(submit("Accept")),
    ),
  );
}
