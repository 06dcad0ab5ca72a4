// Small random workspaces that exercise feature resolution and profiles.

import { expect } from "vitest";
import { expectSameGraph } from "./oracle.ts";
import { HOST, project, SYSROOT, tempDir } from "./project.ts";
import { Random } from "./random.ts";

const FEATURES = ["a", "b", "c-d"];
const PLATFORMS = [
  "cfg(unix)",
  "cfg(windows)",
  'cfg(target_arch = "aarch64")',
  "cfg(not(any(windows, flagged)))",
  HOST,
];

function randomPackage(random, index, names, isOutside) {
  const name = names[index];
  const isMacro = index > 0 && random.chance(0.25);
  const hasScript = random.chance(0.4);
  const sections = new Map();
  const keys = new Map();
  for (const [position, other] of names.entries()) {
    const key = random.chance(0.2) ? `${other}-as` : other;
    for (const kind of ["dependencies", "build-dependencies", "dev-dependencies"]) {
      const isDev = kind === "dev-dependencies";
      if (
        position === 0 ||
        position === index ||
        (position < index && !isDev) ||
        !random.chance(kind === "dependencies" ? 0.5 : 0.2)
      )
        continue;
      const optional = !isDev && random.chance(0.35);
      const fields = [
        `path = "${index === 0 ? "" : "../"}${other}"`,
        ...(key === other ? [] : [`package = "${other}"`]),
        ...(optional ? ["optional = true"] : []),
        ...(random.chance(0.3) ? ["default-features = false"] : []),
        `features = ${JSON.stringify(random.some(FEATURES, 0.25))}`,
      ];
      const section = random.chance(0.25) ? `target.'${random.pick(PLATFORMS)}'.${kind}` : kind;
      sections.set(section, `${sections.get(section) ?? ""}${key} = { ${fields.join(", ")} }\n`);
      keys.set(key, keys.get(key) || optional);
    }
  }
  const values = [...keys].flatMap(([key, optional]) => [
    `${key}/${random.pick(FEATURES)}`,
    ...(optional ? [`${key}?/${random.pick(FEATURES)}`, random.chance(0.5) ? `dep:${key}` : key] : []),
  ]);
  const features = [...FEATURES, ...(random.chance(0.7) ? ["default"] : [])].map(
    (feature, position) =>
      `${feature} = ${JSON.stringify(random.some([...FEATURES.slice(position === 3 ? 0 : position + 1), ...values], 0.25))}`,
  );
  const hasProgram = index === 0 || random.chance(0.25);
  const types =
    !isMacro && random.chance(0.1)
      ? `crate-type = ${JSON.stringify(["rlib", random.pick(["cdylib", "dylib", "staticlib"])])}`
      : "";
  const dir = index === 0 ? "" : `${name}/`;
  const text = [
    `[package]\nname = "${name}"\nversion = "0.1.0"\nedition = "2021"`,
    hasScript && random.chance(0.4) ? `links = "${name}"` : "",
    `[lib]\nproc-macro = ${isMacro}\n${types}`,
    hasProgram && random.chance(0.3)
      ? `[[bin]]\nname = "${name}"\nrequired-features = ["${random.pick([...FEATURES, ...values.filter((value) => /\w\//.test(value))])}"]`
      : "",
    `[features]\n${features.join("\n")}`,
    ...[...sections].map(([section, lines]) => `[${section}]\n${lines}`),
    isOutside ? "[workspace]" : "",
  ];
  return {
    [`${dir}Cargo.toml`]: `${text.join("\n")}\n`,
    [`${dir}src/lib.rs`]: "",
    ...(hasProgram && { [`${dir}src/main.rs`]: "fn main() {}" }),
    ...(hasScript && { [`${dir}build.rs`]: "fn main() {}" }),
    ...(random.chance(0.3) && { [`${dir}tests/it.rs`]: "" }),
    ...(random.chance(0.2) && { [`${dir}examples/show_${name}.rs`]: "fn main() {}" }),
  };
}

export function randomWorkspace(seed) {
  const random = new Random(seed);
  const names = ["root", "one", "two", "three", "four", "five"].slice(0, 3 + random.below(4));
  const outside = random.some(names.slice(1), 0.25);
  const members = names.filter((name) => !outside.includes(name));
  const files = Object.assign(
    {},
    ...names.map((name, index) => randomPackage(random, index, names, outside.includes(name))),
  );
  const settings = [
    "opt-level = 1",
    "debug = 1",
    "strip = true",
    "codegen-units = 3",
    "debug-assertions = false",
  ];
  const profiles = ["dev", "release"].flatMap((profile) => [
    `[profile.${profile}]\n${random.some([...settings, 'panic = "abort"', `lto = ${random.pick(["true", '"thin"', '"off"'])}`], 0.2).join("\n")}`,
    ...random
      .some(["build-override", 'package."*"', `package.${random.pick(members)}`], 0.15)
      .map((table) => `[profile.${profile}.${table}]\n${random.some(settings, 0.3).join("\n")}`),
  ]);
  files["Cargo.toml"] +=
    `[workspace]\nresolver = "${random.pick([1, 2, 2, 3])}"\nmembers = ${JSON.stringify(members.slice(1))}\nexclude = ${JSON.stringify(outside)}\n${profiles.join("\n")}\n`;
  const args = [
    random.pick([
      "build",
      "build",
      "check",
      "test",
      "bench",
      "doc",
      "build --all-targets",
      "check --all-targets",
      "test --lib",
      "build --tests",
    ]),
    random.pick(["", "", "--workspace", `-p ${random.pick(members)}`, `-p ${random.pick(names)} -p root`]),
    random.pick(["", "", "--all-features", "--no-default-features", `--features ${random.pick(FEATURES)}`]),
    random.pick([
      "",
      "",
      "",
      `--target ${HOST}`,
      "--target aarch64-unknown-linux-gnu",
      `--target ${HOST} --target x86_64-pc-windows-gnu`,
    ]),
  ]
    .join(" ")
    .split(" ")
    .filter(Boolean);
  if (args[0] !== "bench" && random.chance(0.3)) args.push("--release");
  return { files, args, env: random.chance(0.15) ? { RUSTFLAGS: "--cfg flagged" } : {} };
}

/** Gives how many cases were equal, refused by both tools, or crashed cargo. */
export async function compareRandomWorkspaces(seeds) {
  const tally = { equal: 0, refused: 0, "cargo crashed": 0 };
  // Both tools remember what rustc says of a target, which would otherwise take most of the time.
  const kept = tempDir();
  const shared = {
    DERRICK_CACHE_DIR: `${kept}/store`,
    CARGO_TARGET_DIR: kept,
    RUSTC: `${SYSROOT}/bin/rustc`,
  };
  const differences = [];
  for (const seed of seeds) {
    const { files, args, env } = randomWorkspace(seed);
    await expectSameGraph(project(files), args, { env: { ...shared, ...env }, mayFail: true }).then(
      (outcome) => tally[outcome]++,
      (error) => differences.push(`seed ${seed}: ${error.message}`),
    );
  }
  expect(differences).toEqual([]);
  expect(tally.equal).toBeGreaterThan(seeds.length / 2);
  return tally;
}
