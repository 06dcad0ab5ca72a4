// What a commit rebuilds, what it affects, and why.

import { expect, test } from "vitest";
import { app, library, project } from "../support/project.ts";
import { Registry } from "../support/registry.ts";

test("in 30 members, a commit compiles one and its dependents, and its revert nothing", async () => {
  // A binary tree: member n depends on 2n + 1 and 2n + 2.
  const members = Array.from({ length: 30 }, (_, n) => {
    const below = [2 * n + 1, 2 * n + 2].filter((other) => other < 30);
    return library(
      `m${n}`,
      `pub const N: u32 = 1${below.map((other) => ` + m${other}::N`).join("")};`,
      `[dependencies]\n${below.map((other) => `m${other}.path = "../m${other}"`).join("\n")}`,
    );
  });
  const p = project(
    Object.assign({ "Cargo.toml": '[workspace]\nresolver = "2"\nmembers = ["m*"]' }, ...members),
  );
  await p.derrick("build");
  const before = await p.commit();
  await p.edit("m19/src/lib.rs", "1", "2").commit();
  const reached = ["m0", "m1", "m19", "m4", "m9"];
  expect((await p.derrick(`affected --since ${before}`)).stdout).toBe(`${reached.join("\n")}\n`);
  expect((await p.checkout().derrick("build")).packages).toEqual(reached);
  await p.exec("git revert --no-edit HEAD");
  expect((await p.checkout().derrick("build")).compiled).toBe(0);
});

test("affected follows manifests, the lockfile, included files and dev-dependencies", async () => {
  const registry = (await Registry.start()).publish("num", "1.0.0");
  const p = registry.project({
    "Cargo.toml":
      '[workspace]\nresolver = "2"\nmembers = ["base", "top", "tester", "reader"]\n[workspace.dependencies]\nnum = "1"\n',
    ...library("base", "", "[dependencies]\nnum.workspace = true"),
    ...library("tester", "#[test] fn it() {}", '[dev-dependencies]\nbase.path = "../base"'),
    ...library("top", "", '[dependencies]\ntester.path = "../tester"'),
    ...library("reader", 'pub const T: &str = include_str!("../../shared.txt");'),
    "shared.txt": "",
  });
  await p.derrick("generate-lockfile");
  const after = async (change) => {
    await p.commit();
    await change();
    return JSON.parse((await p.derrick("affected --since HEAD --json")).stdout).join(" ");
  };
  expect(await after(() => p.write({ "README.md": "" }))).toBe("");
  expect((await p.derrick("test --since HEAD")).stderr).toContain("no member is affected");
  expect(await after(() => p.write({ "shared.txt": "new" }))).toBe("reader");
  expect(await after(() => p.write({ "base/new-file": "" }))).toBe("base tester");
  expect((await p.derrick("test --since HEAD")).packages).toEqual(["base", "num", "tester"]);
  expect(await after(() => p.edit("Cargo.toml", 'num = "1"', 'num = "1.0"'))).toBe("base tester");
  expect(await after(() => registry.publish("num", "1.1.0") && p.derrick("update"))).toBe("base tester");
  expect(await after(() => p.edit("Cargo.toml", /$/, "[profile.dev]\nopt-level = 1"))).toBe(
    "base reader tester top",
  );
  expect(await p.failure("affected --since nothing")).toContain("cannot compare with `nothing`");
});

test("explain names the file, variable, flag, feature or dependency", async () => {
  const p = project({
    ...library("inner", 'pub const W: Option<&str> = option_env!("WORD");', "[features]\nx = []"),
    ...app("", '[dependencies]\ninner.path = "inner"'),
  });
  const why = async (checkout, args = "", env = {}) => {
    await checkout.derrick(`build ${args}`, { env });
    return (await checkout.derrick("explain")).stdout;
  };
  expect(await p.failure("explain")).toContain("run a build first");
  expect(await why(p)).toContain("inner v0.1.0 (lib): compiled because it is in no cache");
  expect(await why(p)).toBe("0 compiled, 2 reused\n");
  expect(await why(p, "", { WORD: "1" })).toMatch(
    /inner.*the variable `WORD` changed\napp.*the dependency `inner v0.1.0 \(lib\)` changed/,
  );
  expect(await why(p, "-F inner/x")).toContain("the features changed (now x)");
  expect(await why(p, "-F inner/x", { RUSTFLAGS: "-Cdebuginfo=1" })).toContain(
    "the flags changed (now -Cdebuginfo=1)",
  );
  expect(await why(p.checkout().edit("inner/src/lib.rs", "W:", "V:"))).toContain(
    "the file `inner/src/lib.rs` changed",
  );
});
