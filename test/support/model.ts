// A project whose output shows every input, and random walks over it.

import fs from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "vitest";
import { buildScript, library, manifest, tempDir } from "./project.ts";
import { Random } from "./random.ts";
import { Registry } from "./registry.ts";

const WORDS = ["aa", "bb", "cc"];
const MADE = 'pub const MADE: &str = include_str!(concat!(env!("OUT_DIR"), "/made"));';

/** The text of each file that gets edited, for a given word. */
const EDITABLE = {
  "leaf/src/lib.rs": (word) =>
    `mod part; pub fn text() -> String { format!("${word} {} {} {}", part::text::<u8>(), cfg!(feature = "x"), option_env!("COMPILED").unwrap_or("-")) }`,
  "leaf/src/part.rs": (word) =>
    `pub fn text<T>() -> String { format!("${word} {}", include_str!("../../included.txt")) }`,
  "included.txt": (word) => word,
  "watched.txt": (word) => word,
  "mac/src/lib.rs": (word) =>
    `#[proc_macro] pub fn it(_: proc_macro::TokenStream) -> proc_macro::TokenStream { "\\"${word}\\"".parse().unwrap() }`,
  "build.rs": (word) =>
    buildScript(
      `println!("cargo:rerun-if-changed=watched.txt\\ncargo:rerun-if-env-changed=SCRIPTED"); fs::write(out.join("made"), format!("${word} {} {}", fs::read_to_string("watched.txt").unwrap(), var("SCRIPTED"))).unwrap();`,
    ),
  "src/main.rs": (word) =>
    `${MADE} fn main() { println!("${word} {} {} {MADE} {} {} {}", leaf::text(), mac::it!(), dep::MADE, cfg!(debug_assertions), cfg!(flagged)); }`,
};

export async function modelProject() {
  const script = buildScript(
    'println!("cargo:rerun-if-env-changed=SHARED"); fs::write(out.join("made"), format!("1 {}", var("SHARED"))).unwrap();',
  );
  const registry = (await Registry.start()).publish("dep", "1.0.0", {
    files: { "build.rs": script, "src/lib.rs": MADE },
  });
  const p = registry.project({
    "Cargo.toml": manifest(
      "app",
      '[dependencies]\nleaf.path = "leaf"\nmac.path = "mac"\ndep = "1"\n[features]\nx = ["leaf/x"]\n[workspace]\n[profile.release]\nopt-level = 1',
    ),
    ...library("leaf", "", "[features]\nx = []"),
    ...library("mac", "", "[lib]\nproc-macro = true"),
    ...Object.fromEntries(Object.entries(EDITABLE).map(([name, text]) => [name, text("aa")])),
  });
  await p.derrick("fetch");
  const state = {
    words: Object.fromEntries(Object.keys(EDITABLE).map((name) => [name, "aa"])),
    env: {},
    feature: false,
    release: false,
  };
  return { p, state, expected: expectedOutput(state) };
}

/** What a build from nothing prints in this state. `runModel` checks this function against real ones. */
function expectedOutput({ words, env, feature, release }) {
  const leaf = [
    words["leaf/src/lib.rs"],
    words["leaf/src/part.rs"],
    words["included.txt"],
    feature,
    env.COMPILED ?? "-",
  ];
  const script = [words["build.rs"], words["watched.txt"], env.SCRIPTED ?? "unset"];
  return [
    words["src/main.rs"],
    ...leaf,
    words["mac/src/lib.rs"],
    ...script,
    1,
    env.SHARED ?? "unset",
    !release,
    env.RUSTFLAGS !== undefined,
  ].join(" ");
}

const argsOf = ({ feature, release }) => `${feature ? "-F x" : ""} ${release ? "--release" : ""}`;

function edit(random, p, state) {
  const name = random.pick(Object.keys(EDITABLE));
  const { atime, mtime } = fs.statSync(p.path(name));
  // With three words of one length, many edits are reverts, and all keep the size.
  state.words[name] = random.pick(WORDS);
  p.write({ [name]: EDITABLE[name](state.words[name]) });
  const time = random.pick([undefined, mtime, new Date(1e9), new Date(Date.now() + 1e9)]);
  if (time) fs.utimesSync(p.path(name), atime, time);
  return `edit ${name}`;
}

/** `everyFromNothing`: how often the expected output is also checked against cargo building from nothing. */
export async function runModel(seed, steps, everyFromNothing = 25) {
  const random = new Random(seed);
  const made = await modelProject();
  const { state } = made;
  let { p } = made;
  const actions = [
    ...Array(6).fill(() => edit(random, p, state)),
    () => fs.utimesSync(p.path(random.pick(Object.keys(EDITABLE))), new Date(), new Date()),
    () =>
      Object.assign(state.env, {
        [random.pick(["COMPILED", "SCRIPTED", "SHARED"])]: random.pick([undefined, "one", "two"]),
      }),
    () =>
      Object.assign(state.env, {
        [random.pick(["COMPILED", "SCRIPTED", "SHARED"])]: random.pick([undefined, "one", "two"]),
      }),
    () => Object.assign(state.env, { RUSTFLAGS: random.pick([undefined, undefined, "--cfg flagged"]) }),
    () => Object.assign(state, { feature: !state.feature }),
    () => Object.assign(state, { release: random.chance(0.3) }),
    () => {
      const old = p;
      p = p.checkout();
      fs.rmSync(old.dir, { recursive: true });
    },
    () => p.derrick(`cache gc --max-size ${random.pick(["0", "10M", "100M", "100M"])}`),
  ];
  for (let step = 1; step <= steps; step++) {
    await random.pick(actions)();
    const expected = expectedOutput(state);
    // `build`, unlike `run`, can take the shortcut for when nothing has changed.
    await p.derrick(`build ${argsOf(state)}`, { env: state.env });
    const { stdout } = await p.exec([`target/${state.release ? "release" : "debug"}/app`]);
    expect(stdout.trim(), `seed ${seed}, step ${step}`).toBe(expected);
    if (step % everyFromNothing !== 0) continue;
    const target = tempDir();
    expect(
      (
        await p.cargo(`run -q ${argsOf(state)}`, { env: { ...state.env, CARGO_TARGET_DIR: target } })
      ).stdout.trim(),
    ).toBe(expected);
    fs.rmSync(target, { recursive: true });
  }
}

/** Gives how many of the kills hit a build that was still running. */
export async function runKills(seed, kills) {
  const random = new Random(seed);
  const { p, state } = await modelProject();
  let began = performance.now();
  await p.derrick("build");
  let usual = performance.now() - began;
  let hits = 0;
  for (let round = 0; hits < kills; round++) {
    expect(round, "kills keep missing").toBeLessThan(kills * 10);
    edit(random, p, state);
    if (random.chance(0.3)) p.write({ target: null });
    if (random.chance(0.15)) fs.rmSync(p.store, { recursive: true });
    state.env.SHARED = `round${round}`;
    const { child, done } = p.startDerrick("build", { code: null, env: state.env });
    await sleep(random.below(usual));
    child.kill("SIGKILL");
    if ((await done).signal) hits++;
    if (random.chance(0.5)) edit(random, p, state);
    began = performance.now();
    expect(await p.output("", { env: state.env }), `seed ${seed}, round ${round}`).toBe(
      expectedOutput(state),
    );
    usual = (usual * 3 + (performance.now() - began) * 1.2) / 4;
  }
  return hits;
}

export async function runConcurrently(count) {
  const { p, expected } = await modelProject();
  const alone = (await p.checkout({ DERRICK_CACHE_DIR: tempDir() }).derrick("build")).compiled;
  const store = tempDir();
  const results = await Promise.all(
    Array.from({ length: count }, () => p.checkout({ DERRICK_CACHE_DIR: store }).derrick("run")),
  );
  expect(results.map(({ stdout }) => stdout.trim())).toEqual(Array(count).fill(expected));
  // Each checkout runs the local script for itself.
  expect(results.reduce((sum, { compiled }) => sum + compiled, 0)).toBe(alone + count - 1);
}
