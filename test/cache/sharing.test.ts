// Results travel between checkouts, projects, archives and remote caches.

import fs from "node:fs";
import http from "node:http";
import zlib from "node:zlib";
import { expect, test } from "vitest";
import { app, buildScript, exec, freePort, library, project, tempDir } from "../support/project.ts";
import { listen, Registry, sha256, tarball } from "../support/registry.ts";
import { nginx } from "../support/servers.ts";

/** Every kind of unit but a local script's run, which is never reused. */
async function sample() {
  const registry = await Registry.start();
  registry.publish("mac", "1.0.0", {
    extra: "[lib]\nproc-macro = true",
    files: {
      "src/lib.rs":
        '#[proc_macro] pub fn it(_: proc_macro::TokenStream) -> proc_macro::TokenStream { "2".parse().unwrap() }',
    },
  });
  registry.publish("dep", "1.0.0", {
    files: {
      "build.rs": buildScript('fs::write(out.join("n"), "40").unwrap();'),
      "src/lib.rs": 'pub const N: u8 = include!(concat!(env!("OUT_DIR"), "/n"));',
    },
  });
  const files = {
    ...library("inner", "pub use dep::N;", '[dependencies]\ndep = "1"'),
    ...app('println!("{}", inner::N + mac::it!())', '[dependencies]\ninner.path = "inner"\nmac = "1"'),
  };
  const p = registry.project(files);
  return { p, registry, elsewhere: (env = {}) => p.checkout({ DERRICK_CACHE_DIR: tempDir(), ...env }) };
}

const warnings = ({ stderr }) => stderr.match(/^warning.*/gm) ?? [];

test("every kind of unit is shared by checkouts, and dependencies by unrelated projects", async () => {
  const { p, registry } = await sample();
  for (const command of ["build", "test --no-run", "check", "clippy"]) {
    await p.checkout().derrick(command);
    expect((await p.checkout().derrick(command)).compiled, command).toBe(0);
  }
  const other = registry.project(
    { ...app("", '[dependencies]\ndep = "1"\nmac = "1"') },
    { DERRICK_CACHE_DIR: p.store },
  );
  expect((await other.derrick("build")).packages).toEqual(["app"]);
});

test("an archive holds just the last build", async () => {
  const { p, elsewhere } = await sample();
  await p.derrick("build --release");
  await p.derrick("build");
  await p.derrick("build");
  const archive = p.path("../cache.tar.gz");
  expect((await p.derrick(`cache export ${archive}`)).stderr).toContain("Exported 6 results");
  await exec(["tar", "tzf", archive]);
  const second = elsewhere();
  await second.derrick(`cache import ${archive}`);
  expect([(await second.derrick("build")).compiled, await second.output()]).toEqual([0, "42"]);
  expect((await second.derrick("build --release")).reused).toBe(0);
  expect((await p.derrick(`cache export --all ${archive}`)).stderr).toContain("Exported 12 results");
});

test("a damaged or hostile archive is refused, and writes nothing outside the store", async () => {
  const { p, elsewhere } = await sample();
  await p.derrick("build");
  await p.derrick("cache export ../good");
  const outside = tempDir();
  const header = { "derrick-cache.json": '{"format":1}' };
  const entryWith = (fields) => {
    const text = JSON.stringify({
      format: 1,
      title: "",
      local: false,
      inputs: [],
      outputs: [],
      stdout: "",
      stderr: "",
      traits: [],
      milliseconds: 0,
      ...fields,
    });
    return tarball({
      ...header,
      [`blobs/${sha256("")}`]: "",
      [`entries/${"a".repeat(64)}/${sha256(text)}`]: text,
    });
  };
  const file = (name) => ({ type: "file", name, digest: sha256(""), size: 0, executable: false });
  const good = fs.readFileSync(p.path("../good"));
  const archives = [
    good.subarray(0, good.length / 2),
    zlib.gzipSync("not a tar file"),
    tarball({ "derrick-cache.json": '{"format":99}' }),
    tarball({ ...header, [`blobs/../../../../../..${outside}/x`]: "" }),
    tarball({ ...header, [`blobs/${sha256("one")}`]: "two" }),
    entryWith({ outputs: [file(`../../../../../..${outside}/x`)] }),
    entryWith({ outputs: [{ type: "link", name: "out", target: outside }, file("out/x")] }),
    entryWith({ stage: "../../x" }),
  ];
  const second = elsewhere();
  await second.write({ "../fine": entryWith({ outputs: [file("x")] }) }).derrick("cache import ../fine");
  for (const archive of archives)
    expect(await second.write({ "../bad": archive }).failure("cache import ../bad")).toContain(
      "cannot import the archive",
    );
  expect([fs.readdirSync(outside), await second.output()]).toEqual([[], "42"]);
});

test.each(["folder", "nginx"])("a remote cache in a %s is read-only unless told", async (kind) => {
  const { elsewhere } = await sample();
  const root = tempDir();
  const token = "remote-t0ken";
  const env = {
    DERRICK_REMOTE_CACHE: kind === "folder" ? root : (await nginx(root, token)).url,
    DERRICK_REMOTE_CACHE_TOKEN: token,
  };
  const warm = elsewhere(env);
  expect(warnings(await warm.derrick("build"))).toEqual([]);
  expect(fs.readdirSync(root)).toEqual([]);
  await warm.derrick("build", { env: { DERRICK_REMOTE_CACHE_MODE: "read-write" } });
  const stored = fs.readdirSync(`${root}/cas`);
  expect(stored.map((name) => sha256(fs.readFileSync(`${root}/cas/${name}`)))).toEqual(stored);
  const second = elsewhere(env);
  expect([(await second.derrick("build")).compiled, await second.output()]).toEqual([0, "42"]);
  await exec(["grep", "-r", token, root, second.store, second.path("target")], { code: 1 });

  for (const folder of ["cas", "ac"]) {
    for (const name of fs.readdirSync(`${root}/${folder}`))
      fs.writeFileSync(`${root}/${folder}/${name}`, zlib.gzipSync("damaged"));
    const third = elsewhere({ ...env, DERRICK_REMOTE_CACHE_MODE: "read-write" });
    expect([warnings(await third.derrick("build")).length, await third.output()]).toEqual([1, "42"]);
    expect((await elsewhere(env).derrick("build")).compiled, "a writer repairs it").toBe(0);
  }
});

test("a dead, refusing, silent or slow remote costs one warning", async () => {
  const { elsewhere } = await sample();
  let requests = 0;
  const server = async (answer) =>
    `http://127.0.0.1:${await listen(http.createServer((_, response) => answer(response, requests++)))}`;
  const remotes = [
    `http://user:hunter2@127.0.0.1:${await freePort()}`,
    await server((response) => response.writeHead(403).end()),
    await server(() => {}),
    await server((response) => setTimeout(() => response.writeHead(404).end(), 950)),
    "/no/such/folder",
  ];
  for (const remote of remotes) {
    requests = 0;
    const result = await elsewhere({
      DERRICK_REMOTE_CACHE: remote,
      DERRICK_REMOTE_CACHE_TIMEOUT: "1",
    }).derrick("run");
    expect([warnings(result).length, result.stdout], remote).toEqual([1, "42\n"]);
    expect(result.stderr).not.toContain("hunter2");
    expect(requests, "it is not asked about every unit").toBeLessThan(6);
  }
});

test("test --cached skips what has passed with the same inputs", async () => {
  const p = project({
    ...app('print!("one")'),
    "tests/it.rs":
      '#[test] fn it() { assert_eq!(std::fs::read("expected").unwrap(), std::process::Command::new(std::env::var("CARGO_BIN_EXE_app").unwrap()).output().unwrap().stdout); }',
    expected: "one",
  });
  const skipped = async (checkout, args = "", code = 0) =>
    /Skipped tests\/it.rs/.test((await checkout.derrick(`test --cached --test it ${args}`, { code })).stderr);
  expect([await skipped(p), await skipped(p), await skipped(p.checkout()), await skipped(p, "it")]).toEqual([
    false,
    true,
    true,
    false,
  ]);
  p.write({ expected: "two" });
  expect([await skipped(p, "", 101), await skipped(p, "", 101)]).toEqual([false, false]);
  expect((await p.write({ expected: "one" }).derrick("test --test it")).stdout).toContain("test it ... ok");
});
