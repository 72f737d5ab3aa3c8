// The ways into the console: an account, a mailed link, a printed link, and a site's own cookie.
import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { actAs, click, follow, inDialog, look, open, see } from "./browser.js";
import { eventually, scratchFolder } from "./hosting.js";
import { serve, serveInTerminal, serveMounted } from "./server.js";

async function withAccounts(options) {
  const folder = scratchFolder();
  const declarations = `app = { agent_types = ["user"], accounts = { ${options} } }
    entities.user.fields.name = { type = "string", required = true }`;
  writeFileSync(join(folder, "entities.toml"), declarations);
  const mails = join(folder, ".gauze-mail");
  const find = (action) =>
    (existsSync(mails) ? readdirSync(mails) : [])
      .map((name) => readFileSync(join(mails, name), "utf8").match(new RegExp(`http\\S+action=${action}\\S+`))?.[0])
      .find(Boolean);
  const mailedLink = (action) => eventually(() => find(action)).then(() => find(action));
  return { ...(await serve(join(folder, "entities.toml"))), mailedLink };
}

async function enter(scope, values, button) {
  for (const [label, text] of Object.entries(values)) await scope.getByLabel(label).fill(text);
  await click(scope, button);
}

async function signUp(scope, Name, Email) {
  await click(scope, "Create an account");
  await enter(scope, { Email, Password: "the first password", Name }, "Sign up");
}

test("people sign up, switch, sign out, and reset a password by the mailed link", async (context) => {
  const { origin, mailedLink } = await withAccounts("");
  const page = await open(context, origin);
  await see(page, "Forgot the password?");
  await look(page, "console-sign-in");
  await signUp(page, "First", "first@example.com");
  await follow(page, "First");
  await click(page, "Menu");
  await page.getByText("Sign in as someone else too").click();
  await look(page, "console-menu");
  await signUp(inDialog(page), "Second", "second@example.com");
  await see(page, "This user is gone, or is not shared with you.");
  await actAs(page, "first@example.com");

  const other = await open(context, origin);
  await click(other, "Forgot the password?");
  await enter(other, { Email: "first@example.com" }, "Mail me a link");
  await other.goto(await mailedLink("reset_password"));
  await enter(other, { "New password": "short" }, "Set the password");
  await see(other.getByRole("alert"), /8/);
  assert.equal(other.url(), `${origin}/`);
  await look(other, "console-reset");
  await enter(other, { "New password": "the second password" }, "Set the password");
  await see(other, "Your password is changed.");
  await click(other, "Open the console");
  await see(other.getByRole("row"), "First");
  // The reset has ended the first tab's session.
  await see(page, "This sign-in has ended");

  const stale = await other.evaluate(() => JSON.parse(sessionStorage.getItem("gauze-console-agents")).agents[0].token);
  await click(other, "Menu");
  await click(other, "Sign out: first@example.com");
  await enter(other.locator("main"), { Email: "first@example.com", Password: "the first password" }, "Sign in");
  await see(other.getByRole("alert"), /password/);
  const headers = { authorization: `Bearer ${stale}` };
  assert.equal((await fetch(`${origin}/system/graphql?query={__typename}`, { headers })).status, 401);
  await enter(other, { Password: "the second password" }, "Sign in");
  await see(other.getByRole("row"), "First");
});

test("an address is confirmed by the mailed link", async (context) => {
  const { origin, mailedLink } = await withAccounts("verify_email = true");
  const page = await open(context, origin);
  await signUp(page, "First", "first@example.com");
  await see(page, "open the link in the mail");
  await page.goto(await mailedLink("verify_email"));
  await enter(page, { "The password that you signed up with": "the first password" }, "Confirm");
  await see(page, "Your address is confirmed.");
  await look(page, "console-confirmed");
  await click(page, "Open the console");
  await see(page.getByRole("row"), "First");
});

test("in a terminal, an app with no accounts prints a link that opens on its data", async (context) => {
  const page = await open(context, await serveInTerminal("workspaces.toml"));
  await see(page, "You have no boards yet");
  const agents = await page.getByLabel("Acting as").locator("option").allTextContents();
  assert.deepEqual(agents, ["first", "second", "A visitor, not signed in"]);
});

test("mounted under a prefix, the console acts as whom the site's cookie names, and is live", async (context) => {
  const origin = await serveMounted();
  const page = await open(context, `${origin}/api/console/`);
  await see(page, "Welcome to the console");
  await page.evaluate(() => fetch("/login", { method: "POST" }));
  await page.reload();
  await see(page, "You have no notes yet");
  await page.evaluate(() => {
    const body = JSON.stringify({ query: 'mutation { create_note(attributes: {text: "Mine"}) { id } }' });
    return fetch("system/graphql", { method: "POST", headers: { "content-type": "application/json" }, body });
  });
  await see(page.getByRole("row"), "Mine");
});
