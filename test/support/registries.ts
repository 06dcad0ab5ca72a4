// Random registries, for holding derrick's choice of versions against cargo's.

import fs from "node:fs";
import { expect } from "vitest";
import { app, project, removeTempDirs } from "./project.ts";
import { Random } from "./random.ts";
import { Registry } from "./registry.ts";

const VERSIONS = [
  "0.0.1",
  "0.0.2",
  "0.1.0",
  "0.1.5",
  "0.2.0",
  "1.0.0-rc.1",
  "1.0.0",
  "1.1.0",
  "1.2.0",
  "1.10.0",
  "2.0.0-beta",
  "2.0.0",
  "2.1.0+meta",
];

function requirement(random, versions) {
  const version = (random.chance(0.96) ? random.pick(versions) : random.pick(VERSIONS)).replace(/\+.*/, "");
  const short = version.split(".").slice(0, 2).join(".");
  return random.pick([
    version,
    version,
    version,
    `=${version}`,
    `~${short}`,
    `>=${version}`,
    `<=${version}`,
    `${short}.*`,
    "*",
    `>=0.1, <=${version}`,
  ]);
}

export function randomRegistry(seed) {
  const random = new Random(seed);
  const registry = new Registry();
  const names = ["a", "bb", "ccc", "dddd", "e-e", "f_f", "gg", "hh"].slice(0, 3 + random.below(6));
  const versions = names.map(() => [...new Set([random.pick(VERSIONS), ...random.some(VERSIONS, 0.35)])]);
  const dependenciesBelow = (index, chance) =>
    names.flatMap((name, other) => {
      if (other <= index || !random.chance(chance)) return [];
      const kind = random.pick(["normal", "normal", "normal", "build", "dev"]);
      return [
        {
          name,
          req: requirement(random, versions[other]),
          kind,
          optional: kind !== "dev" && random.chance(0.25),
          features: random.some(["x", "y"], 0.12),
          default_features: random.chance(0.8),
        },
      ];
    });
  for (const [index, name] of names.entries()) {
    const links = random.chance(0.25) ? random.pick([name, "shared"]) : undefined;
    for (const version of versions[index]) {
      const deps = dependenciesBelow(index, 0.35);
      const values = deps
        .filter((dep) => dep.kind !== "dev")
        .flatMap((dep) => [`${dep.name}/x`, ...(dep.optional ? [dep.name, `${dep.name}?/y`] : [])]);
      const features = Object.fromEntries(
        random.some(["default", "x", "y"], 0.8).map((feature) => [feature, random.some(values, 0.2)]),
      );
      registry.publish(name, version, {
        deps,
        features,
        links: random.chance(0.8) ? links : undefined,
        yanked: random.chance(0.08),
        rust_version: random.pick([undefined, undefined, "1.60", "1.90"]),
      });
    }
  }
  const wanted = dependenciesBelow(-1, 0.6).map(
    ({ name, req, features, default_features }) =>
      `${name} = { version = "${req}", features = ${JSON.stringify(features)}, default-features = ${default_features} }`,
  );
  return {
    ...app(
      "",
      `${random.pick(["", 'resolver = "3"', 'resolver = "3"\nrust-version = "1.85"'])}\n[dependencies]\n${wanted.join("\n")}`,
    ),
    ...Object.fromEntries(
      [...registry.files].map(([file, content]) => [
        file.startsWith("dl/") ? `mirror/${file.slice(3)}` : `mirror/index/${file}`,
        content,
      ]),
    ),
    ".cargo/config.toml":
      '[source.crates-io]\nreplace-with = "mirror"\n[source.mirror]\nlocal-registry = "mirror"',
  };
}

export async function compareRandomRegistries(seeds) {
  const tally = { identical: 0, unsolvable: 0, different: [] };
  for (const seed of seeds) {
    const p = project(randomRegistry(seed));
    const theirs = await p.cargo("generate-lockfile", { code: null });
    const expected = theirs.code === 0 && p.read("Cargo.lock");
    fs.rmSync(p.path("Cargo.lock"), { force: true });
    const ours = await p.derrick("generate-lockfile", { code: null });
    expect(ours.code, `seed ${seed}\ncargo: ${theirs.stderr}\nderrick: ${ours.stderr}`).toBe(theirs.code);
    if (ours.code !== 0) {
      expect(ours.stderr).toContain("failed to select a version");
      tally.unsolvable++;
    } else {
      const written = p.read("Cargo.lock");
      // Cargo does not always accept even its own lockfile: with two ranges locked, a wide requirement may move.
      const accepted = await p.cargo("metadata --locked --format-version 1", { code: null });
      if (written === expected)
        tally[accepted.code === 0 ? "identical" : "identicalButRefusedByCargo"] =
          (tally[accepted.code === 0 ? "identical" : "identicalButRefusedByCargo"] ?? 0) + 1;
      else {
        expect(accepted.code, `seed ${seed}: ${accepted.stderr}`).toBe(0);
        tally.different.push(seed);
      }
    }
    removeTempDirs();
  }
  expect(Math.min(tally.identical, tally.unsolvable)).toBeGreaterThan(seeds.length / 10);
  return tally;
}
