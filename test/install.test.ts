// derrick as users get it: installed away from the checkout, and in a sandbox with almost nothing.

import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { installFromGit, installFromPack, sandboxed } from "./support/install.ts";
import { app, buildScript, Project, ROOT, tempDir } from "./support/project.ts";
import { Registry } from "./support/registry.ts";

test.each([
  ["npm pack", installFromPack],
  ["a git URL", installFromGit],
])("installed from %s, it builds the example", async (_, install) => {
  const program = await install();
  expect(path.relative(ROOT, fs.realpathSync(program))).toMatch(/^\.\./);
  const p = new Project(`${ROOT}/fixtures/hello`).checkout();
  expect(
    (await p.exec([program, "run", "-q"], { env: { PATH: `${p.noCargo}:${p.env.PATH}` } })).stdout,
  ).toContain("Hello from DERRICK");
  expect(fs.readdirSync((await p.exec([program, "nix", "path"])).stdout.trim())).toContain("runner.cjs");
});

test("it builds with no network, no cargo, no writable home and a read-only source", async () => {
  const registry = (await Registry.start()).publish("dep", "1.0.0", {
    files: {
      "build.rs": buildScript('fs::write(out.join("n"), "7").unwrap();'),
      "src/lib.rs": 'pub const N: u8 = include!(concat!(env!("OUT_DIR"), "/n"));',
    },
  });
  const p = registry.project(app('println!("{}", dep::N)', '[dependencies]\ndep = "1"'));
  p.write({ ".cargo/config.toml": (await p.cargo("vendor --respect-source-config")).stdout });
  const target = tempDir();
  expect((await sandboxed(p, target, [...p.derrickArgv, "run"])).stdout).toBe("7\n");
  expect(fs.existsSync(`${target}/.derrick/store/v1/entries`)).toBe(true);
  expect((await sandboxed(p, target, [...p.derrickArgv, "build"])).compiled).toBe(0);
});
