// The boards app, as `npm run build` in examples/boards leaves it.
import assert from "node:assert/strict";
import { test } from "node:test";
import { click, follow, inDialog, look, lose, open, see } from "./browser.js";
import { path, serve } from "./server.js";

const { origin, stop } = await serve("../../examples/boards/entities.toml", {
  GAUZE_STATIC: path("../../examples/boards/dist"),
});
const PASSWORD = "a long enough password";

async function signUp(context, name, url = origin) {
  const page = await open(context, url);
  await page.getByLabel("Name").fill(name);
  await page.getByLabel("Email").fill(`${name}@example.com`);
  await page.getByLabel("Password").fill(PASSWORD);
  await look(page, "app-sign-up");
  await click(page, "Sign up");
  await page.getByLabel("Search cards").waitFor();
  return page;
}

async function add(scope, what, text) {
  await scope.getByLabel(`New ${what}`).fill(text);
  await scope.getByLabel(`New ${what}`).press("Enter");
  await see(scope, text);
  await scope.locator("form[aria-busy=true]").waitFor({ state: "detached" });
}

async function invite(owner, role) {
  await click(owner, "Share");
  await click(owner, `Invite ${role}`);
  const link = await owner.getByLabel("Send this link").inputValue();
  await look(owner, "app-share");
  await click(owner, "Close");
  return link;
}

/** Sends a request with the page's session, as someone who goes round the page would. */
async function send(page, query) {
  const { token } = JSON.parse(await page.evaluate(() => localStorage.getItem("boards-session")));
  const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
  return (await fetch(`${origin}/system/graphql`, { method: "POST", headers, body: JSON.stringify({ query }) })).json();
}

const list = (page, name) => page.getByRole("region", { name });
const card = (scope, name) => scope.getByRole("link", { name });

test("two people work on a board at once, until one is removed and the board leaves that one's screen", async (context) => {
  const owner = await signUp(context, "Owner");
  await add(owner, "board", "Spring launch");
  for (const title of ["Write the announcement", "Book a room", "Record a demo", "Update the price list"]) {
    await add(list(owner, "To do"), "card", title);
  }
  await add(list(owner, "Done"), "card", "Choose a date");

  const editor = await signUp(context, "Editor", await invite(owner, "an editor"));
  await look(editor, "app-join");
  await click(editor, "Join the board");
  await owner.getByRole("img", { name: "Editor" }).waitFor();
  assert.doesNotMatch(editor.url(), /invitation/);

  await add(list(editor, "Doing"), "card", "Test on phones");
  await see(list(owner, "Doing"), "Test on phones");
  await card(editor, "Write the announcement").dragTo(card(editor, "Test on phones"));
  await see(list(owner, "Doing"), "Write the announcement");
  assert.deepEqual(await card(list(owner, "Doing")).allTextContents(), ["Write the announcement", "Test on phones"]);

  await card(owner, "Book a room").click();
  await inDialog(owner).getByLabel("List").selectOption("Done");
  await inDialog(owner).getByLabel("Assigned to").selectOption("Owner");
  await click(owner, "Close");
  await list(editor, "Done").getByRole("img", { name: "Owner" }).waitFor();

  for (const page of [owner, editor]) await card(page, "Write the announcement").click();
  await inDialog(owner).getByLabel("Assigned to").selectOption("Editor");
  await click(owner, "Edit");
  await owner.getByLabel("Notes").fill("Two paragraphs, for the newsletter.");
  await add(inDialog(editor), "comment", "Shall it have a <b>picture</b>?");
  await see(inDialog(owner).getByRole("article"), "<b>picture</b>");
  await click(editor, "Edit");
  await click(owner, "Save");
  await see(owner, "Two paragraphs");
  // The editor's form is older than those notes, and must not undo them.
  await click(editor, "Save");
  await see(editor, "Two paragraphs");
  await add(inDialog(owner), "comment", "Yes, the one from the demo.");
  await look(owner, "app-card");
  for (const page of [owner, editor]) await click(page, "Close");
  await see(editor, "2 comments");
  await look(owner, "app-board");

  await editor.getByLabel("Search cards").fill("NEWSLETTER");
  await see(editor, "Spring launch · Doing");
  await look(editor, "app-search");
  await card(editor, "Write the announcement").click();
  await editor.reload();
  await see(inDialog(editor), "Yes, the one from the demo.");

  await click(owner, "Share");
  await click(owner, "Remove Editor");
  await see(editor, "You do not have this board");
  assert.doesNotMatch(await editor.locator("body").textContent(), /launch|announcement|demo/);
  await look(editor, "app-removed");
  await editor.getByLabel("Search cards").fill("room");
  await see(editor, "There are none on your boards");
  await follow(editor, "Boards");
  await see(editor, "You have none yet");
});

test("a viewer reads and comments, can change nothing even without the page's help, and leaves", async (context) => {
  const owner = await signUp(context, "Host");
  await add(owner, "board", "Garden");
  await add(owner, "list", "Someday");
  await click(list(owner, "Doing"), "Remove");
  await lose(owner, "Doing");
  // More than a list has with no `limit`.
  for (let number = 1; number <= 17; number++) await add(list(owner, "Someday"), "card", `Plant ${number}.`);
  const link = await invite(owner, "a viewer");
  const viewer = await signUp(context, "Viewer", link);
  await click(viewer, "Join the board");
  await see(viewer, "View only");
  assert.equal(await viewer.getByLabel(/^New/).count(), 0);
  await card(viewer, "Plant 17.").click();
  assert.ok(await inDialog(viewer).getByLabel("List").isDisabled());
  await add(inDialog(viewer), "comment", "Roses?");
  await see(owner, "1 comment");
  await click(viewer, "Close");

  const written = await send(
    viewer,
    'mutation { update_card(where: {title: "Plant 1."}, attributes: {title: "Weeds"}) { id } }',
  );
  assert.deepEqual(written, { data: { update_card: [] } });

  const stranger = await signUp(context, "Stranger", link);
  await click(stranger, "Join the board");
  await see(stranger.getByRole("alert"), /invitation/);

  await viewer.goto(link);
  await viewer.getByRole("link", { name: "You have “Garden” already" }).click();
  await click(viewer, "People");
  await click(viewer, "Leave");
  await see(viewer, "You do not have this board");
  await owner.getByRole("img", { name: "Viewer" }).waitFor({ state: "detached" });
});

test("a member who hides its profile from the owner can still be removed", async (context) => {
  const owner = await signUp(context, "Keeper");
  await add(owner, "board", "Accounts");
  const member = await signUp(context, "Shy", await invite(owner, "an editor"));
  await click(member, "Join the board");
  await see(member, "To do");
  const [ownerId, memberId] = await Promise.all(
    [owner, member].map(async (page) => (await send(page, "{ _agent { id } }")).data._agent.id),
  );
  const block = {
    realm: "system",
    method: "read",
    agent_role: "leaf",
    agent_type: "user",
    agent_id: ownerId,
    entity_type: "user",
    entity_id: memberId,
  };
  const attributes = Object.entries(block).map(([name, value]) => `gauze__blacklist__${name}: "${value}"`);
  assert.equal(
    (await send(member, `mutation { create_blacklist(attributes: {${attributes}}) { id } }`)).errors,
    undefined,
  );
  await owner.reload();
  await click(owner, "Share");
  await see(inDialog(owner), "Keeper");
  await click(owner, "Remove Someone");
  await see(member, "You do not have this board");
});

test("signing out ends the session, a wrong password says so, and signing in brings the boards back", async (context) => {
  const page = await signUp(context, "Planner");
  for (const title of ["Holiday", "Reading list", "Kitchen"]) {
    await add(page, "board", title);
    await list(page, "To do").waitFor();
    await follow(page, "Boards");
  }
  await see(page, "Kitchen");
  await look(page, "app-home");
  const session = await page.evaluate(() => localStorage.getItem("boards-session"));
  await click(page, "Sign out");
  await page.getByLabel("Name").waitFor();

  await page.evaluate((stale) => localStorage.setItem("boards-session", stale), session);
  await page.reload();
  await click(page, "Sign in");
  await page.getByLabel("Email").fill("planner@example.com");
  await page.getByLabel("Password").fill("not the password");
  await page.keyboard.press("Enter");
  await see(page.getByRole("alert"), /password/);
  await page.getByLabel("Password").fill(PASSWORD);
  await page.keyboard.press("Enter");
  await card(page, "Kitchen").click();
  await click(page, "Delete the board");
  await see(page, "Holiday");
  await lose(page, "Kitchen");
});

test("a search keeps what was being typed, and the page says when the server is away", async (context) => {
  const page = await signUp(context, "Last");
  await page.getByLabel("New board").fill("Half a na");
  await page.getByLabel("Search cards").fill("x");
  await see(page, "There are none on your boards");
  await page.getByLabel("Search cards").fill("");
  assert.equal(await page.getByLabel("New board").inputValue(), "Half a na");
  stop();
  await see(page, "The server cannot be reached");
});
