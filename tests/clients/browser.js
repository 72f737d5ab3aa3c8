// Chromium, for the tests of the console and of the boards app.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { after } from "node:test";
import { chromium } from "playwright-core";
import { path } from "./server.js";

const executablePath = process.env.CHROMIUM ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
const browser = await chromium.launch({ executablePath });
after(() => browser.close());

const CDN = /^https:\/\/cdn\.jsdelivr\.net\/npm\/([\w-]+)@[\d.]+\/(.+)$/;

/** A tab with storage of its own. It reaches nothing but the server, and fails its test on any error of the page's own. */
export async function open(context, url, options = {}) {
  const page = await browser.newPage({ viewport: { width: 1100, height: 680 }, ...options });
  page.setDefaultTimeout(20_000);
  const troubles = [];
  await page.route(
    (wanted) => wanted.origin !== new URL(url).origin,
    (route) => {
      const [, name, file] = route.request().url().match(CDN) ?? [];
      if (!name || !page.url().endsWith("/graphiql")) return troubles.push(route.request().url()) && route.abort();
      const headers = { "access-control-allow-origin": "*" };
      return route.fulfill({ path: path(`node_modules/${name}/${file}`), headers });
    },
  );
  page.on("pageerror", (error) => troubles.push(error.message));
  page.on("console", (message) => /Content.Security|integrity/.test(message.text()) && troubles.push(message.text()));
  page.on("dialog", (question) => question.accept());
  context.after(async () => {
    await page.close();
    assert.deepEqual(troubles, []);
  });
  await page.goto(url);
  return page;
}

export const click = (scope, name) => scope.getByRole("button", { name, exact: true }).click();
export const follow = (scope, name) => scope.getByRole("link", { name, exact: true }).first().click();
export const see = (scope, text) => scope.getByText(text).filter({ visible: true }).first().waitFor();
export const lose = (scope, text) => scope.getByText(text).first().waitFor({ state: "detached" });
export const inDialog = (page) => page.getByRole("dialog").last();

/** Checks that the view needs no sideways scrolling on a phone. With SCREENSHOTS set to a folder, it also saves pictures. */
export async function look(page, name) {
  const { SCREENSHOTS: folder } = process.env;
  const wide = page.viewportSize();
  const save = async (kind, colorScheme) => {
    await page.emulateMedia({ colorScheme });
    if (folder) await page.screenshot({ path: `${folder}/${name}-${kind}.png` });
  };
  await page.locator("[aria-busy=true]").first().waitFor({ state: "detached" });
  await save("dark", "dark");
  await page.setViewportSize({ width: 360, height: 680 });
  const tooWide = await page.evaluate(() =>
    [...document.querySelectorAll("html, dialog, .scroll")]
      .filter((box) => box.scrollWidth > box.clientWidth + 1)
      .map((box) => box.tagName),
  );
  await save("phone", "light");
  assert.deepEqual(tooWide, [], name);
  await page.setViewportSize(wide);
  await save("light", "light");
}

/** Switches the console to another of its tab's agents. */
export async function actAs(page, name) {
  const agents = page.getByLabel("Acting as");
  await agents.selectOption({ label: await agents.locator("option", { hasText: name }).textContent() });
  await page.locator("main :is(table, dl, .empty)").first().waitFor();
}

export async function closeDialog(page) {
  await click(inDialog(page), "Close");
  await page.getByRole("dialog").waitFor({ state: "detached" });
}
