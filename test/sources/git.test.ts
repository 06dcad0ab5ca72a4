// Git sources and vendor folders.

import fs from "node:fs";
import { expect, test } from "vitest";
import { expectSameGraph, expectSameMetadata } from "../support/oracle.ts";
import { app, library, manifest, project, tempDir } from "../support/project.ts";
import { Registry } from "../support/registry.ts";

/** A workspace with inheritance, a package in a subfolder, a broken template and a submodule. */
async function repository() {
  const inner = project({ "word.txt": "submodule" });
  await inner.commit();
  const outer = project({
    "Cargo.toml":
      '[workspace]\nmembers = ["crates/*"]\n[workspace.package]\nversion = "0.3.0"\nedition = "2021"\n[workspace.dependencies]\nsibling.path = "crates/sibling"',
    "crates/dep/Cargo.toml":
      '[package]\nname = "dep"\nversion.workspace = true\nedition.workspace = true\n[dependencies]\nsibling.workspace = true',
    "crates/dep/src/lib.rs":
      'pub fn text() -> String { format!("one {} {}", sibling::NAME, include_str!("../third/word.txt")) }',
    "crates/sibling/Cargo.toml": manifest("sibling"),
    "crates/sibling/src/lib.rs": 'pub const NAME: &str = "sibling";',
    "template/Cargo.toml": "name = {{ name }}",
    ".gitattributes": "*.rs export-ignore",
  });
  await outer.commit();
  await outer.exec(`git -c protocol.file.allow=always submodule add -q file://${inner.dir} crates/dep/third`);
  await outer.commit();
  return outer;
}

const user = (source, more = "") =>
  app('println!("{}", dep::text())', `[dependencies]\ndep = { ${source} }\n${more}`);

test("the locked commit is built, even when no branch has it at its head", async () => {
  const repo = await repository();
  const p = project(user(`git = "file://${repo.dir}", branch = "main"`));
  await p.cargo("generate-lockfile");
  await repo.edit("crates/dep/src/lib.rs", "one", "two").commit();
  expect(await p.checkout({ CARGO_HOME: tempDir(), DERRICK_CACHE_DIR: tempDir() }).output("--locked")).toBe(
    "one sibling submodule",
  );
  await expectSameGraph(p);
  await expectSameMetadata(p);
  expect((await p.derrick("update dep")).stderr).toMatch(/Updating dep v0.3.0 \(file:.*#\w{8}\) -> #\w{8}/);
  expect(await p.output()).toBe("two sibling submodule");
});

test("what cargo has fetched is enough offline", async () => {
  const repo = await repository();
  const p = project(user(`git = "file://${repo.dir}"`));
  await p.cargo("fetch");
  fs.rmSync(repo.dir, { recursive: true });
  expect(await p.output("--frozen")).toBe("one sibling submodule");
  expect(await p.checkout({ CARGO_HOME: tempDir(), DERRICK_CACHE_DIR: tempDir() }).failure()).toContain(
    `from \`file://${repo.dir}\``,
  );
});

test("branches, tags and revisions lock as in cargo", async () => {
  const repo = project({ ...library("dep") });
  const first = await repo.commit();
  await repo.exec("git tag -a v1+x -m tagged");
  await repo.exec("git update-ref refs/pull/1/head HEAD");
  await repo.exec("git branch side/line");
  await repo.commit();
  for (const reference of [
    "",
    ', tag = "v1+x"',
    ', branch = "side/line"',
    `, rev = "${first.slice(0, 8)}"`,
    ', rev = "refs/pull/1/head"',
  ]) {
    const p = project(user(`git = "file://${repo.dir}"${reference}`));
    await p.derrick("generate-lockfile");
    const ours = p.read("Cargo.lock");
    await p.write({ "Cargo.lock": null }).cargo("generate-lockfile");
    expect(ours).toBe(p.read("Cargo.lock"));
  }
  const p = project(user(`git = "file://${repo.dir}"`));
  await p.derrick(`update dep --precise ${first}`);
  expect(p.read("Cargo.lock")).toContain(`#${first}"`);
});

test.each([
  ["derrick", "cargo"],
  ["cargo", "derrick"],
])("%s vendors, and %s builds from that offline", async (writer, builder) => {
  const [repo, registry] = [
    await repository(),
    (await Registry.start()).publish("num", "1.0.0").publish("num", "2.0.0"),
  ];
  const p = registry.project(
    user(`git = "file://${repo.dir}"`, 'num = "2"\nold = { package = "num", version = "1" }'),
  );
  const { stdout } = await p[writer]("vendor --respect-source-config");
  expect(fs.readdirSync(p.path("vendor")).sort()).toEqual(["dep", "num", "num-1.0.0", "sibling"]);
  fs.rmSync(repo.dir, { recursive: true });
  const alone = p
    .write({ ".cargo/config.toml": stdout })
    .checkout({ CARGO_HOME: tempDir(), DERRICK_CACHE_DIR: tempDir() });
  expect((await alone[builder]("run -q --frozen")).stdout).toBe("one sibling submodule\n");
  await expectSameMetadata(alone, "--frozen");
});

test("a vendored crate shares results with the registry's, and an edited one does not", async () => {
  const p = (await Registry.start())
    .publish("dep", "1.0.0")
    .project(app('println!("{}", dep::VERSION)', '[dependencies]\ndep = "1"'));
  await p.derrick("build");
  const vendored = p.checkout();
  vendored.write({ ".cargo/config.toml": (await vendored.cargo("vendor --respect-source-config")).stdout });
  expect((await vendored.derrick("build")).compiled).toBe(0);
  vendored.edit("vendor/dep/src/lib.rs", "1.0.0", "edited");
  expect(await vendored.failure()).toMatch(
    /checksum of a vendored file has changed\n --> .*vendor\/dep\/src\/lib.rs/,
  );
  vendored.edit("vendor/dep/.cargo-checksum.json", /"files":\{.*?\}/, '"files":{}');
  expect([await vendored.output(), await p.checkout().output()]).toEqual(["edited", "1.0.0"]);
});
