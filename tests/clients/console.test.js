// The console's tables and forms.
import assert from "node:assert/strict";
import { test } from "node:test";
import { actAs, click, follow, inDialog, look, lose, open, see } from "./browser.js";
import { serve, serveExample } from "./server.js";

const fixture = await serve();

test("a row is created by one agent, shared, seen by the other, revoked, and gone", async (context) => {
  const page = await open(context, await serveExample());
  await follow(page, "Documents");
  await see(page, "3 documents");
  await look(page, "console-list");
  assert.doesNotMatch(page.url(), /eyJ/);
  const row = page.getByRole("row", { name: /Secret plan/ });
  const rowsOfGuest = async () => {
    await actAs(page, "guest");
    const buttons = await row.getByRole("button").allTextContents();
    await actAs(page, "owner");
    return buttons;
  };

  await click(page, "New document");
  await page.keyboard.type("Secret plan\n");
  await row.waitFor();
  assert.deepEqual(await rowsOfGuest(), []);

  await click(page, "Share: Secret plan");
  await inDialog(page).getByRole("checkbox", { name: "Edit" }).check();
  await click(inDialog(page), "Share");
  await see(inDialog(page), "Can view and edit");
  await page.keyboard.press("Escape");
  assert.deepEqual(await rowsOfGuest(), ["Access", "Edit"]);

  await click(page, "Share: Secret plan");
  await inDialog(page)
    .getByRole("button", { name: /^Remove: guest/ })
    .click();
  await inDialog(page)
    .getByRole("button", { name: /^Remove/ })
    .waitFor({ state: "detached" });
  await page.keyboard.press("Escape");
  assert.deepEqual(await rowsOfGuest(), []);
  assert.deepEqual(await page.evaluate(() => [localStorage.length, document.cookie]), [0, ""]);
});

test("the dialog shows a group's members, the way to a row, and hands the row over", async (context) => {
  const page = await open(context, await serveExample());
  await click(page, "Share: Launch checklist");
  await see(inDialog(page), "Members that you can see: owner, guest");
  await see(inDialog(page), "You own this document. You can view, edit, delete and share it.");
  await look(page, "console-share");
  await page.keyboard.press("Escape");
  await actAs(page, "guest");
  await click(page, "Access: Launch checklist");
  await see(inDialog(page), "You have this document, as a member of Editors. You can view and edit it.");
  await page.keyboard.press("Escape");

  await actAs(page, "owner");
  await click(page, "Share: Salaries");
  await inDialog(page).getByText("Hand over").click();
  await inDialog(page).getByLabel("I give up this document").check();
  await click(inDialog(page), "Make them the owner");
  await see(inDialog(page), "You no longer have this document.");
  await page.keyboard.press("Escape");
  await actAs(page, "guest");
  await page.getByRole("button", { name: "Delete: Salaries" }).waitFor();
});

const asFirst = `${fixture.origin}/#/note?first=${fixture.token(1)}&second=${fixture.token(2)}`;

test("each type has a control, and an error stands beside its field", async (context) => {
  const page = await open(context, asFirst, { timezoneId: "Europe/Paris" });
  await click(page, "New note");
  const field = (name) => inDialog(page).getByLabel(new RegExp(`^${name}$`, "i"));
  const typed = { title: "typed", rank: "7", big: "9007199254740993", ratio: "0.5", day: "2026-01-31" };
  for (const [name, text] of Object.entries({ ...typed, seen: "2026-01-31T10:30", data: "{", price: "1.234" })) {
    await field(name).fill(text);
  }
  await field("done").selectOption("true");
  await field("mood").selectOption("sad");
  for (const [name, words, mended] of [
    ["data", "is not JSON", '{"a": [1]}'],
    ["price", "more than 2 decimal places", "1.5"],
  ]) {
    await click(inDialog(page), "Save");
    await see(field(name).locator(".."), words);
    assert.equal(await field(name).getAttribute("aria-invalid"), "true");
    await field(name).fill(mended);
  }
  await look(page, "console-form");
  await click(inDialog(page), "Show the GraphQL");
  await see(inDialog(page), '"price": "1.5"');
  await look(page, "console-graphql");
  await page.keyboard.press("Escape");
  await click(inDialog(page), "Save");

  await see(page, "1 note");
  await look(page, "console-wide-list");
  await click(page, "Edit: typed");
  await field("rank").fill("");
  await click(inDialog(page), "Save");
  await page.getByRole("dialog").waitFor({ state: "detached" });
  const query = '{ read_note(where: {title: "typed"}) { attributes { rank big price done seen day data mood body } } }';
  assert.deepEqual((await fixture.system.send(query)).data.read_note[0].attributes, {
    ...{ rank: null, big: typed.big, price: "1.50", done: true, seen: "2026-01-31T09:30:00.000000Z", day: typed.day },
    ...{ data: { a: [1] }, mood: "sad", body: 'a "b"' },
  });

  await click(page, "Delete: typed");
  await click(inDialog(page), "Delete");
  await see(page, "You have no notes yet");
});

test("a table is filtered, sorted, counted and paged, and a row shows its neighbours", async (context) => {
  const create = (rank) => `r${rank}: create_note(attributes: {title: "n${rank}", rank: ${rank}}) { __typename }`;
  const children = Array.from({ length: 20 }, (_, rank) => create(rank)).join(" ");
  await fixture.system.send(
    `mutation { create_note(attributes: {title: "top"}) { relationships_to { ${children} } } }`,
  );
  const page = await open(context, asFirst, { viewport: { width: 360, height: 700 }, colorScheme: "dark" });
  await see(page, "21 notes");
  for (const name of ["Share: top", "Delete: top"]) {
    const { x, y, width } = await page.getByRole("button", { name }).boundingBox();
    assert.ok(x + width < 360 && y < 400, `${name} is in the first screen of a phone`);
  }

  await page.getByRole("row", { name: /top/ }).getByRole("link").click();
  await see(page.getByRole("region", { name: "Linked notes" }), "20 notes");
  await page.goBack();
  await click(page, "Filter");
  await page.getByLabel("Field").selectOption("rank");
  await page.getByLabel("Test").selectOption("is at least");
  await page.getByLabel("Value").fill("2");
  await page.keyboard.press("Enter");
  await see(page, "18 notes");
  await look(page, "console-filter");
  for (const order of ["ascending", "descending"]) {
    await click(page, "Rank");
    await page.locator(`th[aria-sort=${order}]`).waitFor();
  }
  assert.equal(await page.evaluate(() => document.activeElement.textContent), "Rank");
  await click(page, "Next");
  await see(page, /^n2$/);
  assert.deepEqual(await page.locator("tbody td:first-child").allTextContents(), ["n4", "n3", "n2"]);
  await page.getByLabel("Search notes").fill("N1");
  await see(page, "10 notes");
});

test("an existing row is linked and unlinked along an edge", async (context) => {
  const page = await open(context, await serveExample());
  await follow(page, "Handbook");
  const linked = page.getByRole("region", { name: "Linked comments" });
  await click(linked, "Link existing");
  await inDialog(page).getByLabel("Comment", { exact: true }).selectOption("Who writes the announcement?");
  await look(page, "console-link");
  await click(inDialog(page), "Link");
  await follow(linked, "Who writes the announcement?");
  const linking = page.getByRole("region", { name: "Documents that link here" }).first();
  await see(linking, "2 documents");
  await see(page.locator("dd"), /^owner$/);
  await click(linking, "Unlink: Handbook");
  await click(inDialog(page), "Unlink");
  await lose(linking, "Handbook");
  await follow(page, "Documents");
  await see(page, "Handbook");
});

test("markup in every field stays text, and a block hides a public row", async (context) => {
  const markup = '<img src=x onerror="document.title=1"><script>document.title=2</script></td>';
  const made = await fixture.system.send(
    "mutation ($a: Board_Mutation__Attributes) { create_board(attributes: $a) { _metadata { id } } }",
    { a: { title: markup, body: markup, data: { [markup]: markup } } },
  );
  const { id } = made.data.create_board[0]._metadata;
  const page = await open(
    context,
    `${asFirst.replace("/note", `/board/${id}`)}&${encodeURIComponent(markup)}=${fixture.token(3)}`,
  );
  const check = async () => assert.equal(await page.locator("body :is(img, script, b)").count(), 0);
  await see(page.locator("dd"), markup);
  await see(page.locator("dd"), /^hidden$/);
  for (const view of [/^Edit/, /^Delete/, "Show the GraphQL", "Menu", /^Share/]) {
    await page.getByRole("button", { name: view }).first().click();
    await lose(inDialog(page), "Loading");
    await check();
    await page.keyboard.press("Escape");
  }
  await follow(page, "← All boards");
  await see(page, "<b>Bold</b>");
  await page.getByRole("button", { name: /^Share/ }).click();
  await inDialog(page).getByText("Block someone").click();
  await click(inDialog(page), "Block");
  await see(inDialog(page), "Blocked: cannot view");
  await check();
  await page.keyboard.press("Escape");
  await actAs(page, "second");
  await see(page, "You have no boards yet");

  const policy = (await fetch(fixture.origin)).headers.get("content-security-policy");
  assert.match(policy, /default-src 'none'; script-src 'self';.*require-trusted-types-for 'script'/);
});

test("with no token, a bad one or an expired one, the page says what to do", async (context) => {
  const page = await open(context, fixture.origin);
  await page.getByText("Use a token").click();
  const brief = fixture.token(4, "--expires-in", "0s");
  await new Promise((resolve) => setTimeout(resolve, 2100));
  for (const [token, words] of [
    ["hello", "That is not a token"],
    [`${fixture.token(4)}x`, "The token is not valid"],
    [brief, "This token has expired"],
    [`Bearer ${fixture.token(4)}`, "Acting as"],
  ]) {
    await page.getByLabel("Paste one or more tokens").fill(token);
    await click(page, "Add");
    await see(page, words);
  }
  await page.locator("main :is(table, .empty)").waitFor();
  await page.route("**/system/graphql", (route) => route.abort());
  await follow(page, "Notes");
  await see(page, "The server does not answer");
  await page.unroute("**/system/graphql");
  await click(page, "Try again");
  await see(page, "You have no notes yet");
});

test("GraphiQL runs a query and a subscription as the chosen agent", async (context) => {
  const page = await open(context, asFirst);
  await click(page, "Menu");
  await follow(page, "Open GraphiQL");
  await page.getByRole("button", { name: /Execute query/ }).click();
  await see(page.locator(".result-window"), "00000000-0000-0000-0000-000000000001");

  const subscription = "subscription { live: count_whitelist { count } }";
  await page
    .locator(".graphiql-query-editor .CodeMirror")
    .evaluate((editor, text) => editor.CodeMirror.setValue(text), subscription);
  await page.waitForFunction(() => sessionStorage.getItem("graphiql:query")?.startsWith("subscription"));
  await page.getByRole("button", { name: /Execute query/ }).click();
  await see(page.locator(".result-window"), /"count": [1-9]/);
});
