// What a deployment has around its servers. Each lasts until its test ends.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

/** The first block in this language on a page of the manual. */
export function fromManual(page, language) {
  const text = readFileSync(new URL(`../../docs/${page}.md`, import.meta.url), "utf8");
  return text.split(`\n\`\`\`${language}\n`)[1].split("\n```")[0];
}

/** The limit is only there to end a test that would hang. */
export async function eventually(condition) {
  for (const end = Date.now() + 90_000; !(await condition()); await sleep(20)) {
    if (Date.now() > end) throw new Error(`it never happened: ${condition}`);
  }
}

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "gauze-clients-"));
  chmodSync(folder, 0o777);
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** It lies below the ports that the system hands to other sockets, so it stays free through a restart. */
async function freePort() {
  const probe = createServer().listen(10_000 + Math.floor(Math.random() * 20_000), "127.0.0.1");
  try {
    await once(probe, "listening");
  } catch {
    return freePort();
  }
  const { port } = probe.address();
  await once(probe.close(), "close");
  return port;
}

export async function postgres(t) {
  const [folder, port] = [scratchFolder(), await freePort()];
  const version = Math.max(...readdirSync("/usr/lib/postgresql").map(Number));
  // PostgreSQL refuses to run as root.
  const { uid, gid } = process.getuid() === 0 ? statSync("/var/lib/postgresql") : {};
  const run = (program, ...words) =>
    execFileSync(`/usr/lib/postgresql/${version}/bin/${program}`, ["--pgdata=data", ...words], {
      cwd: folder,
      uid,
      gid,
      stdio: "ignore",
    });
  const settings = `-c listen_addresses=127.0.0.1 -c port=${port} -c unix_socket_directories=`;
  const control = (action) => run("pg_ctl", action, "--wait", "--log=log", "--mode=fast", "--options", settings);
  run("initdb", "--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync");
  control("start");
  t.after(() => control("stop"));
  return { url: `postgres://postgres@127.0.0.1:${port}/postgres`, restart: () => control("restart") };
}

/** The manual's set-up in front of two servers, without its TLS. Gives its host and port. */
export async function nginx(t, servers) {
  const [folder, host] = [scratchFolder(), `127.0.0.1:${await freePort()}`];
  const site = fromManual("deploying", "nginx")
    .replace(/127\.0\.0\.1:400(\d)/g, (_, number) => new URL(servers[number - 1].origin).host)
    .replace("443 ssl", host)
    .replace(/ssl_certificate.*/g, "");
  const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${name};`);
  writeFileSync(
    join(folder, "nginx.conf"),
    `daemon off; pid pid; error_log log; events {} http { access_log off; ${paths.join(" ")}\n${site}\n}`,
  );
  const proxy = spawn("/usr/sbin/nginx", ["-p", folder, "-c", "nginx.conf", "-e", "log"], { stdio: "inherit" });
  t.after(() => proxy.kill());
  await eventually(() => fetch(`http://${host}/`).catch(() => false));
  return host;
}
