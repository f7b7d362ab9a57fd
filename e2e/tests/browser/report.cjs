// Opens reports from disk in Chromium, and uses them. Files are written to the working folder.
// With SCREENSHOTS set, pictures of them are too.
"use strict";

const assert = require("node:assert/strict");
const { execFileSync } = require("node:child_process");
const fs = require("node:fs");
const { after, before, test } = require("node:test");
const { pathToFileURL } = require("node:url");
const { chromium } = require("playwright-core");
const { MARKED, hostile, markup, teams } = require("./clusters.cjs");

let browser;

before(async () => {
  const executablePath = execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
  browser = await chromium.launch({ executablePath });
});
after(() => browser?.close());

function write(name, { policy, state, log, file = "state" }, flags = []) {
  const lines = (objects) => objects.map((object) => `${JSON.stringify(object)}\n`).join("");
  fs.writeFileSync("policy.json", lines(policy));
  fs.writeFileSync(`${file}.json`, lines(state));
  fs.writeFileSync("audit.jsonl", lines(log));
  const inputs = ["--policy", "policy.json", "--state", `${file}.json`, "--complete"];
  const logs = log.length > 0 ? ["audit.jsonl"] : [];
  const line = ["check", ...inputs, ...logs, "--fail-on", "never", "-o", "html", ...flags];
  const program = process.env.TENANTWATCH ?? "tenantwatch";
  fs.writeFileSync(`${name}.html`, execFileSync(program, line, { maxBuffer: 2 ** 26 }));
  return name;
}

// Afterwards it checks that the page loaded nothing, and that nothing went wrong in it.
async function using(name, options, use) {
  const page = await browser.newPage({ viewport: { width: 1320, height: 900 }, ...options });
  const url = pathToFileURL(`${name}.html`).href;
  const troubles = [];
  page.on("request", (request) => request.url() === url || troubles.push(request.url()));
  page.on("console", (message) => troubles.push(message.text()));
  page.on("pageerror", (error) => troubles.push(error.message));
  page.on("dialog", (dialog) => troubles.push("a dialog") && dialog.dismiss());
  await page.goto(url);
  if (process.env.SCREENSHOTS && !options.viewport && options.javaScriptEnabled !== false) {
    await page.screenshot({ path: `${name}.png`, fullPage: true });
  }
  await use(page, troubles);
  assert.deepEqual(troubles, []);
  await page.close();
}

const shown = (page, selector) => page.locator(`${selector}:visible`).allInnerTexts();
const focused = (page) => page.evaluate(() => document.activeElement.ariaLabel);
const fitsItsWindow = (page) => page.evaluate(() => document.body.scrollWidth <= innerWidth);

test("a cell tells its access in words, and draws its route with the cut", async () => {
  await using(write("few", teams(3)), {}, async (page) => {
    assert.match(await page.innerText("#verdict"), /4 violations are open/);
    for (const cell of [
      "Platform → search: platform, cluster-admin",
      "payments → analytics: direct, read",
      "analytics → payments: excepted, read",
      "Strangers → search: direct, read",
    ]) {
      assert.equal(await page.getByLabel(cell).count(), 1, cell);
    }
    await page.getByLabel("search → payments: indirect, read").click();
    const nodes = ["Group search", "ServiceAccount monitoring/prometheus", "Every tenant"];
    assert.deepEqual(await shown(page, "#route .node"), nodes);
    const cut = "kubectl delete rolebinding -n monitoring debuggers";
    assert.deepEqual(await shown(page, "#route code"), [cut]);
  });
});

test("it works by keyboard", async () => {
  await using(write("few", teams(3)), {}, async (page) => {
    await page.keyboard.press("/");
    await page.keyboard.type("tenant:analytics shared");
    assert.deepEqual(await shown(page, ".violations td:last-child > b"), [
      "RoleBinding analytics/shared",
    ]);
    await page.keyboard.press("Control+a");
    await page.keyboard.press("Delete");
    await page.keyboard.press("Tab");
    assert.equal(await focused(page), "search → Every tenant: indirect, read");
    await page.keyboard.press("ArrowRight");
    await page.keyboard.press("ArrowUp");
    assert.equal(await focused(page), "payments → analytics: direct, read");
    assert.match(await page.innerText("#route h3"), /^payments → analytics/);
  });
});

test("it follows the dark scheme but on paper, fits a phone, and needs no script", async () => {
  write("few", teams(3));
  const viewport = { width: 400, height: 800 };
  await using("few", { colorScheme: "dark", viewport }, async (page) => {
    const brightness = () =>
      page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)));
    assert.ok((await brightness()) < 50);
    assert.ok(await fitsItsWindow(page));
    await page.emulateMedia({ media: "print" });
    assert.equal(await brightness(), 255);
  });
  await using("few", { javaScriptEnabled: false }, async (page) => {
    assert.equal((await shown(page, ".violations tbody tr")).length, 4);
    assert.equal((await shown(page, ".scores tbody tr")).length, 3);
  });
});

test("markup in any name stays text", async () => {
  for (const flags of [[], ["--tenant", markup("tenant")]]) {
    // The policy would hide a slip in escaping, so it is switched off.
    await using(write("hostile", hostile(), flags), { bypassCSP: true }, async (page) => {
      let text = "";
      for (const cell of await page.locator("#matrix button").all()) {
        await cell.click();
        text += await page.textContent("main");
      }
      for (const word of MARKED.filter((it) => flags.length === 0 || it !== "file")) {
        assert.ok(text.includes(`<!--\\u{202e}${word}`), word);
      }
      assert.ok(!text.includes("\u202e") && !text.includes("alert(1)>14"));
      assert.equal(await page.locator("img").count(), 0);
      assert.equal(await page.locator("script").count(), 3);
      assert.ok(await fitsItsWindow(page));
    });
  }
});

test("the content security policy stops a script that is slipped in", async () => {
  const html = fs.readFileSync(`${write("few", teams(3))}.html`, "utf8");
  const slipped = '<script>document.title = "ran"</script><main>';
  fs.writeFileSync("slipped.html", html.replace("<main>", slipped));
  await using("slipped", {}, async (page, troubles) => {
    assert.equal(await page.title(), "Isolation report");
    assert.match(troubles.pop(), /Content Security Policy/);
  });
});

test("1,500 tenants fit a screen and 5 MB, and any of them can be found", async () => {
  await using(write("many", teams(1500)), {}, async (page) => {
    assert.ok(fs.statSync("many.html").size < 5e6);
    assert.ok(await fitsItsWindow(page));
    assert.ok((await page.evaluate(() => document.body.scrollHeight)) < 6000);
    const rows = await shown(page, "#matrix tbody th");
    await page.getByLabel("Next tenants that reach others").click();
    assert.notDeepEqual(await shown(page, "#matrix tbody th"), rows);

    await page.fill("#search", "catalog-1488");
    await page.locator(".scores").getByRole("button", { name: "catalog-1488" }).click();
    assert.equal(await page.inputValue("#search"), "tenant:catalog-1488");
    assert.deepEqual(await shown(page, ".violations td:last-child > b"), [
      "RoleBinding monitoring/debuggers",
      "RoleBinding catalog-1488/shared",
    ]);
    assert.equal(await page.getByLabel("identity-1489 → catalog-1488: direct").count(), 1);

    await page.fill("#search", "");
    await page.emulateMedia({ media: "print" });
    assert.equal(await page.locator(".scores tbody tr").last().isVisible(), true);
  });
});
