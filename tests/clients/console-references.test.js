// The console on an app whose access follows references.
import assert from "node:assert/strict";
import { test } from "node:test";
import { actAs, click, closeDialog, follow, inDialog, look, lose, open, see } from "./browser.js";
import { serve } from "./server.js";

const user = (number) => `{type: "user", id: "00000000-0000-0000-0000-00000000000${number}"}`;

/** User 1 has a board with two lists and a card. Users 2 and 3 have the same name. */
async function withBoard(settings) {
  const server = await serve("workspaces.toml", settings);
  const run = async (caller, fields) => {
    const { data, errors } = await caller.send(`mutation { ${fields} }`);
    assert.equal(errors, undefined);
    return data;
  };
  for (const [place, name] of ["The owner", "A colleague", "A colleague"].entries()) {
    await run(
      server.database,
      `create_user(attributes: {id: "00000000-0000-0000-0000-00000000000${place + 1}", name: "${name}"}) { id }`,
    );
  }
  const made = await run(
    server.system,
    `create_board(attributes: {title: "Launch"}) { id
      todo: create_list(attributes: {title: "To do"}) { id create_card(attributes: {title: "Book a room"}) { id } }
      create_list(attributes: {title: "Done"}) { id } }`,
  );
  const [{ id: board, todo }] = made.create_board;
  return {
    ...server,
    write: (fields) => run(server.system, fields),
    target: `{table: "board", id: "${board}"}`,
    ids: { board, list: todo[0].id, card: todo[0].create_card[0].id },
    link: (route, ...numbers) =>
      `${server.origin}/#/${route}?${numbers.map((n) => `user${n}=${server.token(n)}`).join("&")}`,
  };
}

const region = (page, name) => page.getByRole("region", { name, exact: true }).first();

test("references are picked and followed by name, and a row shows its children", async (context) => {
  const { link, write, ids } = await withBoard();
  const page = await open(context, link("board", 1));
  await follow(page, "Launch");
  // No `count` is granted on a list, yet the number is that of the rows on show.
  await see(region(page, "Lists"), "2 lists");
  await look(page, "console-row");
  await follow(page, "Done");
  await click(page, "New card");
  await inDialog(page).getByLabel("Title").fill("Choose a date");
  assert.equal(await inDialog(page).getByLabel("List (required)").count(), 0);
  await inDialog(page).getByLabel("Assignee").selectOption("A colleague #0003");
  await look(page, "console-picker");
  await click(inDialog(page), "Save");
  await follow(region(page, "Cards"), "A colleague");
  assert.match(page.url(), /user\/0{8}-.*3$/);

  const assigned = region(page, "Cards with this assignee");
  await click(assigned, "Link existing");
  await inDialog(page).getByLabel("Card", { exact: true }).selectOption("Book a room");
  await click(inDialog(page), "Link");
  await see(assigned, "2 cards");
  await click(assigned, "Unlink: Choose a date");
  await click(inDialog(page), "Unlink");
  await lose(assigned, "Choose a date");

  await click(assigned, "Edit: Book a room");
  await inDialog(page).getByLabel("List (required)").selectOption("Done");
  await click(inDialog(page), "Save");
  await follow(assigned, "Done");
  await see(region(page, "Cards"), "2 cards");

  const vote = await write(`create_vote(attributes: {card: "${ids.card}"}) { id }`);
  await follow(page, "Votes");
  await see(page.getByRole("row"), `Vote ${vote.create_vote[0].id}`);
  await see(page.getByRole("row"), "The owner");
  await look(page, "console-unnamed");
});

test("a picker searches rows that are too many to list", async (context) => {
  const { link, write, ids } = await withBoard({ GAUZE_MAX_LIMIT: "30" });
  const cards = Array.from({ length: 20 }, (_, number) => `{list: "${ids.list}", title: "Card ${number}"}`);
  await write(`create_many_card(attributes: [${cards}, {list: "${ids.list}", title: "Zebra"}]) { id }`);
  const page = await open(context, link("vote", 1));
  await click(page, "New vote");
  await inDialog(page).getByLabel("Search all cards").fill("zeb");
  await inDialog(page).getByLabel("Card (required)").selectOption("Zebra");
  await click(inDialog(page), "Save");
  await page.getByRole("link", { name: "Zebra" }).waitFor();
});

test("lists are live, and the dialog says who has a row through which ancestor", async (context) => {
  const { link, write, target, ids } = await withBoard();
  const [owner, colleague] = [await open(context, link("card", 1)), await open(context, link("card", 2))];
  await see(colleague, "You have no cards yet");
  await look(colleague, "console-empty");
  await write(`share(target: ${target}, with: ${user(2)}, methods: ["read", "update"]) { id }
    list: share(target: {table: "list", id: "${ids.list}"}, with: ${user(3)}) { id }`);
  await click(colleague, "Access: Book a room");
  await see(inDialog(colleague), "You have this card through the board Launch. You can view, edit and delete it.");
  await closeDialog(colleague);

  await click(owner, "Share: Book a room");
  const holders = owner.getByRole("list", { name: "Who has access" }).getByRole("listitem");
  await holders.first().waitFor();
  assert.deepEqual(await holders.evaluateAll((items) => items.map((item) => item.querySelector("p").textContent)), [
    "Can view, through the list To do",
    "Can view, edit, delete and share, through the board Launch",
    "Can view, edit and delete, through the board Launch",
  ]);
  assert.deepEqual(await holders.locator("strong").allTextContents(), [
    "A colleague #0003",
    "The owner (you)",
    "A colleague #0002",
  ]);
  await look(owner, "console-ancestors");

  await follow(colleague, "Book a room");
  await write(`update_card(where: {id: "${ids.card}"}, attributes: {title: "Book a hall"}) { id }`);
  await see(colleague.getByRole("heading"), "Book a hall");
  await click(colleague, "Access: Book a hall");
  await see(inDialog(colleague), "The owner");
  await follow(inDialog(owner), "Launch");
  await click(owner, "Share: Launch");
  await click(owner, "Remove: A colleague");
  await see(colleague, "This card is gone, or is not shared with you.");
  await see(inDialog(colleague), "You no longer have this card.");
  assert.doesNotMatch(await colleague.locator("main").textContent(), /hall|To do|Votes/);
});

test("a view whose subscription is refused says so, and still loses a revoked row", async (context) => {
  const { link, write, target, ids } = await withBoard({ GAUZE_MAX_SUBSCRIPTIONS_PER_AGENT: "2" });
  await write(`share(target: ${target}, with: ${user(2)}) { id }`);
  const first = await open(context, link("list", 2));
  await see(first, "2 lists");
  await write(`create_list(attributes: {board: "${ids.board}", title: "Later"}) { id }`);
  await see(first, "3 lists");
  const second = await open(context, link("card", 2));
  await see(second, "Book a room");
  await see(second, "Not live");
  await write(`unshare(target: ${target}, with: ${user(2)}) { id }`);
  await lose(second, "Book a room");
});

test("the form refuses a share that would last longer than it says", async (context) => {
  const { link, write, target } = await withBoard();
  await write(`share(target: ${target}, with: ${user(2)}) { id }`);
  const page = await open(context, link("board", 1, 2));
  await click(page, "Share: Launch");
  await inDialog(page).getByLabel("Let them share").first().check();
  await inDialog(page).getByLabel("Until (optional)", { exact: true }).fill("2099-01-01T10:00");
  await click(inDialog(page), "Share");
  await see(inDialog(page), "They have some of this already");
  await click(page, "Remove: A colleague");
  await lose(inDialog(page).getByRole("list"), "A colleague");
});

test("the dialog tells of a workspace that keeps others out", async (context) => {
  const { link, write, ids } = await withBoard();
  const made = await write('create_workspace(attributes: {title: "Marketing"}) { id }');
  await write(
    `update_board(where: {id: "${ids.board}"}, attributes: {workspace: "${made.create_workspace[0].id}"}) { id }`,
  );
  const page = await open(context, link("card", 1));
  await click(page, "Share: Book a room");
  await see(inDialog(page), "These count only for members of the workspace Marketing");
  await follow(inDialog(page), "Marketing");
  await click(page, "Share: Marketing");
  await inDialog(page).getByLabel("User", { exact: true }).first().selectOption("A colleague #0002");
  await click(inDialog(page), "Share");
  await see(inDialog(page), "Member. Can view");
});

test("an invitation is made, accepted once by its link, and withdrawn", async (context) => {
  const { link, token } = await withBoard();
  const owner = await open(context, link("board", 1));
  await click(owner, "Share: Launch");
  await owner.getByText("Invite by link").click();
  await owner.getByLabel("How many people").fill("3");
  await click(owner, "Make a link");
  await see(owner, "3 uses left");
  await look(owner, "console-invite");
  const invitation = await inDialog(owner).locator("pre").textContent();

  const guest = await open(context, invitation);
  await guest.getByText("Use a token").click();
  await guest.getByLabel("Paste one or more tokens").fill(token(2));
  await click(guest, "Add");
  await see(guest, "It will go to A colleague.");
  await look(guest, "console-accept");
  await click(guest, "Accept");
  await see(guest.getByRole("heading"), "Launch");
  await guest.goto(invitation);
  await click(guest, "Accept");
  await see(guest, "You have used this invitation before");

  await click(owner, "Withdraw");
  await lose(owner, "uses left");
  const late = await open(context, `${invitation}?late=${token(3)}`);
  await click(late, "Accept");
  await see(late.getByRole("alert"), "This invitation is not valid");
});

test("a board is published, seen by a visitor, and unpublished", async (context) => {
  const { link, origin, write, ids } = await withBoard();
  await write(
    `update_card(where: {id: "${ids.card}"}, attributes: {assignee: "00000000-0000-0000-0000-000000000002"}) { id }`,
  );
  const [owner, visitor] = [await open(context, link("board", 1)), await open(context, `${origin}/#/card`)];
  await see(visitor, "gauze console --listen");
  await look(visitor, "console-welcome");
  await click(visitor, "Look around without signing in");
  await see(visitor, "You have no cards yet");
  await click(owner, "Share: Launch");
  await inDialog(owner).getByText("Publish", { exact: true }).click();
  await look(owner, "console-publish");
  await click(owner, "Publish to everyone");
  await follow(visitor, "Book a room");
  await see(visitor.locator("dd"), "To do");
  await see(visitor.locator("dd"), "a hidden user");
  await see(region(visitor, "Votes"), "Visitors cannot see this");
  await look(visitor, "console-visitor");
  await click(owner, "Unpublish: Everyone");
  await see(visitor, "This card is gone");
  await closeDialog(owner);
  await actAs(owner, "A visitor");
  await see(owner, "You have no boards yet");
});
