// Making a lockfile for more than 400 real packages, from an index on loopback that both tools have read before.

import fs from "node:fs";
import { CORPUS, indexInCargoHome } from "../support/corpus.ts";
import { startNginx } from "../support/daemons.ts";
import { app, project, tempDir, writeFiles } from "../support/project.ts";
import { alternate, timed } from "./timing.ts";

const published = Object.entries(CORPUS).flatMap(([name, { version }]) =>
  version === undefined ? [] : [`${name} = "=${version}"`],
);
const libraries = ['tokio = { version = "1", features = ["full"] }', 'bindgen = "*"', 'prost-build = "*"'];

export async function measureResolving(runs) {
  const p = project(app("", `[dependencies]\n${[...published, ...libraries].join("\n")}`));
  const files = Object.fromEntries(await indexInCargoHome(p));
  const server = await startNginx(
    writeFiles(tempDir(), { ...files, "config.json": '{"dl":"file:///none"}' }),
  );
  Object.assign(p.env, { CARGO_HOME: tempDir(), DERRICK_CACHE_DIR: tempDir() });
  fs.writeFileSync(
    `${p.env.CARGO_HOME}/config.toml`,
    `[source.crates-io]\nreplace-with = "mirror"\n[source.mirror]\nregistry = "sparse+${server.url}/"`,
  );
  const written = new Set();
  const sides = ["derrick", "cargo"].map((tool) => async () => {
    p.write({ "Cargo.lock": null });
    const seconds = await timed(() => p[tool]("generate-lockfile"));
    written.add(p.read("Cargo.lock"));
    return seconds;
  });
  const pairs = await alternate(runs + 1, ...sides).finally(server.stop);
  if (written.size !== 1) throw new Error("the tools wrote different lockfiles");
  return { packages: p.read("Cargo.lock").split("[[package]]").length - 1, pairs: pairs.slice(1) };
}
