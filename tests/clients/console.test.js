import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { after, test } from "node:test";
import { fileURLToPath } from "node:url";
import { chromium } from "playwright-core";
import { serve, serveExample } from "./server.js";

const executablePath = process.env.CHROMIUM ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
const browser = await chromium.launch({ executablePath });
after(() => browser.close());

const fixture = await serve();
const CDN = /^https:\/\/cdn\.jsdelivr\.net\/npm\/([\w-]+)@[\d.]+\/(.+)$/;

/** A tab that reaches nothing but the server, and that fails its test on any error of the page's own. */
async function open(context, url, options = {}) {
  const page = await browser.newPage(options);
  page.setDefaultTimeout(20_000);
  const troubles = [];
  await page.route(
    (wanted) => wanted.origin !== new URL(url).origin,
    (route) => {
      const [, name, file] = route.request().url().match(CDN) ?? [];
      if (!name || !page.url().endsWith("/graphiql")) return troubles.push(route.request().url()) && route.abort();
      const path = fileURLToPath(new URL(`node_modules/${name}/${file}`, import.meta.url));
      return route.fulfill({ path, headers: { "access-control-allow-origin": "*" } });
    },
  );
  page.on("pageerror", (error) => troubles.push(error.message));
  page.on("console", (message) => /Content.Security|integrity/.test(message.text()) && troubles.push(message.text()));
  context.after(async () => {
    await page.close();
    assert.deepEqual(troubles, []);
  });
  await page.goto(url);
  return page;
}

const click = (scope, name) => scope.getByRole("button", { name, exact: true }).click();
const see = (scope, text) => scope.getByText(text).first().waitFor();
const inDialog = (page) => page.getByRole("dialog").last();

async function actAs(page, name) {
  const agents = page.getByLabel("Acting as");
  await agents.selectOption({ label: await agents.locator("option", { hasText: name }).textContent() });
  await page.locator("main [role=status], main .empty").filter({ hasNotText: "Loading" }).first().waitFor();
}

test("a row is created by one agent, shared, seen by the other, revoked, and gone", async (context) => {
  const page = await open(context, await serveExample());
  await page.getByRole("link", { name: "document", exact: true }).click();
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
  await inDialog(page).getByLabel("update").check();
  await click(inDialog(page), "Share");
  await see(inDialog(page), "read, update");
  await page.keyboard.press("Escape");
  assert.deepEqual(await rowsOfGuest(), ["Access", "Edit"]);

  await click(page, "Share: Secret plan");
  await inDialog(page)
    .getByRole("button", { name: /^Unshare: guest/ })
    .click();
  await inDialog(page)
    .getByRole("button", { name: /^Unshare/ })
    .waitFor({ state: "detached" });
  await page.keyboard.press("Escape");
  assert.deepEqual(await rowsOfGuest(), []);
  assert.deepEqual(await page.evaluate(() => [localStorage.length, document.cookie]), [0, ""]);
});

test("the dialog shows a group's members, the way to a row, and hands the row over", async (context) => {
  const page = await open(context, await serveExample());
  await click(page, "Share: Launch checklist");
  await see(inDialog(page), /Through it: owner .*guest/);
  await inDialog(page).getByLabel("Change").selectOption("Transfer");
  await page.keyboard.press("Escape");
  await actAs(page, "guest");
  await click(page, "Access: Launch checklist");
  await see(inDialog(page), "You may read this row, through Editors.");
  await page.keyboard.press("Escape");

  await actAs(page, "owner");
  await click(page, "Share: Salaries");
  await inDialog(page).getByLabel("Change").selectOption("Transfer");
  await inDialog(page).getByLabel("I give up this row").check();
  await click(inDialog(page), "Transfer");
  await see(inDialog(page), "You may no longer read this row.");
  await page.keyboard.press("Escape");
  await actAs(page, "guest");
  await page.getByRole("button", { name: "Delete: Salaries" }).waitFor();
});

const asFirst = `${fixture.origin}/#/note?first=${fixture.token(1)}&second=${fixture.token(2)}`;

test("each type has a control, and an error stands beside its field", async (context) => {
  const page = await open(context, asFirst, { timezoneId: "Europe/Paris" });
  await click(page, "New note");
  const field = (name) => inDialog(page).getByLabel(name, { exact: true });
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
  await click(inDialog(page), "Show the GraphQL");
  await see(inDialog(page), '"price": "1.5"');
  await page.keyboard.press("Escape");
  await click(inDialog(page), "Save");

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
  await see(page, "This agent has no note yet");
});

test("a table is filtered, sorted, counted and paged, and a row shows its neighbours", async (context) => {
  const create = (rank) => `r${rank}: create_note(attributes: {title: "n${rank}", rank: ${rank}}) { __typename }`;
  const children = Array.from({ length: 20 }, (_, rank) => create(rank)).join(" ");
  await fixture.system.send(
    `mutation { create_note(attributes: {title: "top"}) { relationships_to { ${children} } } }`,
  );
  const page = await open(context, asFirst, { viewport: { width: 360, height: 700 }, colorScheme: "dark" });
  await see(page, "21 rows");
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);

  await page.getByRole("row", { name: /top/ }).getByRole("link").click();
  await see(page.locator("section", { hasText: "Points to note" }), "20 rows");
  await page.goBack();
  await page.getByLabel("Field").selectOption("rank");
  await page.getByLabel("Test").selectOption("is at least");
  await page.getByLabel("Value").fill("2");
  await page.keyboard.press("Enter");
  await see(page, "18 rows");
  for (const order of ["ascending", "descending"]) {
    await click(page, "rank");
    await page.locator(`th[aria-sort=${order}]`).waitFor();
  }
  assert.equal(await page.evaluate(() => document.activeElement.textContent), "rank");
  await click(page, "Next");
  await see(page, /^n2$/);
  assert.deepEqual(await page.locator("tbody td:nth-child(2)").allTextContents(), ["n3", "n2"]);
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
  await see(page.locator("dd"), /^closed$/);
  for (const view of [/^Edit/, /^Delete/, "Show the GraphQL", "Tokens", /^Share/]) {
    await page.getByRole("button", { name: view }).first().click();
    await inDialog(page).getByText("Loading").waitFor({ state: "detached" });
    await check();
    await page.keyboard.press("Escape");
  }
  await page.getByRole("link", { name: "All of board" }).click();
  await see(page, "<b>Bold</b>");
  await page.getByRole("button", { name: /^Share/ }).click();
  await inDialog(page).getByLabel("Change").selectOption("Block");
  await click(inDialog(page), "Block");
  await see(inDialog(page), /^blocked$/);
  await check();
  await page.keyboard.press("Escape");
  await actAs(page, "second");
  await see(page, "This agent has no board yet");

  const policy = (await fetch(fixture.origin)).headers.get("content-security-policy");
  assert.match(policy, /default-src 'none'; script-src 'self';.*require-trusted-types-for 'script'/);
});

test("with no token, a bad one or an expired one, the page says what to do", async (context) => {
  const page = await open(context, fixture.origin);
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
  await page.locator("main [role=status], main .empty").filter({ hasNotText: "Loading" }).waitFor();
  await page.route("**/system/graphql", (route) => route.abort(), { times: 1 });
  await page.getByRole("link", { name: "note", exact: true }).click();
  await see(page, "The server does not answer");
  await click(page, "Try again");
  await see(page, "This agent has no note yet");
});

test("GraphiQL runs a query and a subscription as the chosen agent", async (context) => {
  const page = await open(context, asFirst);
  await page.getByRole("link", { name: "GraphiQL" }).click();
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
