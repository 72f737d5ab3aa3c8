// Signing up, in and out, and the pages that the links in mails open.

import { ApiError, send } from "./api.js";
import { bar, button, fill, form, h, labelled, submit } from "./dom.js";
import { fieldControls } from "./fields.js";
import { choose, keep } from "./session.js";

/** @import {Profile} from "./schema.js" */
/** @import {Agent} from "./session.js" */

const SESSION = "{ token agent { type id } }";

/** @type {(query: string, variables: Record<string, unknown>, token?: string) => Promise<any>} */
const call = (query, variables, token = "") => send({ query, variables }, token, "environment");

/** @type {(token: string) => Promise<string>} */
export const emailOf = async (token) => (await call("{ account { email } }", {}, token)).account.email;

/** @type {(agent: Agent) => Promise<void>} */
export const signOut = ({ token }) =>
  call("mutation { sign_out }", {}, token).catch((error) => {
    // A sign-in that has ended is as good as signed out.
    if (error.code !== "UNAUTHENTICATED") throw error;
  });

/** @type {(session: {token: string, agent: {type: string, id: string}}) => Promise<void>} */
const actAs = async ({ token, agent }) => choose(keep({ ...agent, token, name: await emailOf(token) }));

/** @type {(autocomplete: "current-password" | "new-password") => HTMLInputElement} */
const passwordBox = (autocomplete) => h("input", { type: "password", required: true, autocomplete });

/** @type {(text: string) => HTMLElement} */
const notice = (text) => h("p", { className: "notice", role: "status" }, text);

/** @type {(profile: Profile, done: () => void) => HTMLElement} */
export function signInForms(profile, done) {
  const place = h("div");
  const email = h("input", { inputMode: "email", required: true, autocomplete: "username" });

  function signIn() {
    const password = passwordBox("current-password");
    async function run() {
      const query = `mutation ($email: String!, $password: String!) { sign_in(email: $email, password: $password) ${SESSION} }`;
      const data = await call(query, { email: email.value, password: password.value }).catch((error) => {
        throw error.code === "UNAUTHENTICATED" ? new ApiError("the address or the password is wrong") : error;
      });
      await actAs(data.sign_in);
      done();
    }
    const others = [button("Create an account", signUp, "quiet"), button("Forgot the password?", reset, "quiet")];
    fill(place, form(run, labelled("Email", email), labelled("Password", password), bar(submit("Sign in"), ...others)));
  }

  function signUp() {
    const password = passwordBox("new-password");
    const controls = fieldControls(profile.fields.filter(({ isRequired }) => isRequired));
    async function run() {
      const [declared, given] = profile.type ? [`, $row: ${profile.type}`, ", attributes: $row"] : ["", ""];
      const query = `mutation ($email: String!, $password: String!${declared}) {
        sign_up(email: $email, password: $password${given}) ${SESSION} }`;
      const session = (await call(query, { email: email.value, password: password.value, row: controls.changes() }))
        .sign_up;
      if (!session) return fill(place, notice("To finish, open the link in the mail that is on its way."));
      await actAs(session);
      done();
    }
    const tools = bar(submit("Sign up"), button("I have an account", signIn, "quiet"));
    fill(
      place,
      form(
        () => controls.attempt(run),
        labelled("Email", email),
        labelled("Password", password),
        ...controls.elements,
        tools,
      ),
    );
    email.focus();
  }

  function reset() {
    async function run() {
      await call("mutation ($email: String!) { request_password_reset(email: $email) }", { email: email.value });
      fill(
        place,
        notice("If that address has an account, a mail with a link is on its way."),
        bar(button("Back", signIn)),
      );
    }
    fill(place, form(run, labelled("Email", email), bar(submit("Mail me a link"), button("Back", signIn, "quiet"))));
    email.focus();
  }

  signIn();
  return place;
}

const MAILED = new Map([
  [
    "reset_password",
    {
      title: "Choose a new password",
      label: "New password",
      verb: "Set the password",
      outcome: "Your password is changed.",
    },
  ],
  [
    "verify_email",
    {
      title: "Confirm your address",
      label: "The password that you signed up with",
      verb: "Confirm",
      outcome: "Your address is confirmed.",
    },
  ],
]);

/** The page for a link from a mail, if the query is that of one. @type {(query: URLSearchParams, done: () => void) => HTMLElement | undefined} */
export function mailedLinkView(query, done) {
  const [action, code] = [query.get("action") ?? "", query.get("code")];
  const page = MAILED.get(action);
  if (!page || !code) return undefined;
  const { title, label, verb, outcome } = page;
  const [place, password] = [
    h("section", { className: "card" }),
    passwordBox(action === "verify_email" ? "current-password" : "new-password"),
  ];
  // Most who get such a mail are people of the app, which then stands at the root.
  const site = location.pathname !== "/" && h("a", { href: "/" }, "Go to the site");
  async function run() {
    const mutation = `mutation ($code: String!, $password: String!) { session: ${action}(code: $code, password: $password) ${SESSION} }`;
    await actAs((await call(mutation, { code, password: password.value })).session);
    fill(
      place,
      h("h1", {}, "Done"),
      notice(`${outcome} You can now sign in with it.`),
      bar(site, button("Open the console", done)),
    );
  }
  fill(place, h("h1", {}, title), form(run, labelled(label, password), bar(submit(verb))));
  return place;
}
