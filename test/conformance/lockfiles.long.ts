// Lockfiles of real projects and of random registries, against cargo's.

import fs from "node:fs";
import { expect, test } from "vitest";
import { CORPUS, corpusProject, indexInCargoHome } from "../support/corpus.ts";
import { tempDir } from "../support/project.ts";
import { seeds } from "../support/random.ts";
import { compareRandomRegistries } from "../support/registries.ts";
import { Registry } from "../support/registry.ts";

test.each(Object.keys(CORPUS))("%s gets cargo's lockfile, and keeps it through changes", async (name) => {
  const p = await corpusProject(name, {
    CARGO_HOME: tempDir(),
    CARGO_NET_OFFLINE: "false",
    DERRICK_CACHE_DIR: tempDir(),
  });
  const registry = await Registry.start();
  for (const [file, text] of await indexInCargoHome(p)) registry.files.set(file, text);
  fs.writeFileSync(`${p.env.CARGO_HOME}/config.toml`, registry.config);
  const both = async (args) => {
    const before = p.has("Cargo.lock") ? p.read("Cargo.lock") : null;
    await p.cargo(args);
    const expected = p.read("Cargo.lock");
    await p.write({ "Cargo.lock": before }).derrick(args);
    expect(p.read("Cargo.lock"), args).toBe(expected);
    return expected;
  };
  p.write({ "Cargo.lock": null });
  await both("generate-lockfile");
  const original = p.read("Cargo.toml");
  const withDependency = (requirement) =>
    p.write({
      "Cargo.toml": `${original}\n[target.'cfg(any())'.dependencies]\nadded = { package = "ansi_term", version = "${requirement}" }\nalso = { package = "smallvec", version = "1" }`,
    });
  withDependency("0.11");
  expect(await both("update -w")).toContain('name = "ansi_term"\nversion = "0.11');
  withDependency("0.12");
  expect(await both("update -w")).toContain('name = "ansi_term"\nversion = "0.12');
  await both("update ansi_term --precise 0.12.0");
  expect(await both("update -p ansi_term")).toContain('name = "ansi_term"\nversion = "0.12.1');
  p.write({ "Cargo.toml": original });
  await both("update -w");
});

test("random registries", async () => {
  console.log(await compareRandomRegistries(seeds(2000, "DERRICK_REGISTRIES")));
});
