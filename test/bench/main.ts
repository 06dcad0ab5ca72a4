// Measures derrick beside its peers: `npm run bench -- [SUBJECT...] [--skip PATTERN] [--runs N] [--cold-runs N]`.

import { parseArgs } from "node:util";
import { removeTempDirs, SYSROOT, tempDir } from "../support/project.ts";
import { casesFor, peakMemory } from "./cases.ts";
import { measureResolving } from "./resolving.ts";
import { SUBJECTS } from "./subjects.ts";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    skip: { type: "string", default: "^$" },
    runs: { type: "string", default: "5" },
    "cold-runs": { type: "string", default: "2" },
  },
});

const median = (numbers) => {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
};

function printRow(subject, title, pairs) {
  const [ours, theirs] = [0, 1].map((side) => median(pairs.map((pair) => pair[side])));
  console.log(
    `| ${subject} | ${title} | ${ours.toFixed(3)} s | ${theirs.toFixed(3)} s | ${(ours / theirs).toFixed(3)} | ${pairs.length} |`,
  );
}

async function measureBuilding(name) {
  const p = await SUBJECTS[name].make();
  // Neither tool goes through rustup's proxy.
  Object.assign(p.env, { DERRICK_CACHE_DIR: tempDir(), PATH: `${SYSROOT}/bin:${p.env.PATH}` });
  await p.cargo("fetch");
  const cases = casesFor(p, SUBJECTS[name].top, {
    runs: Number(values.runs),
    coldRuns: Number(values["cold-runs"]),
  });
  for (const [title, measure] of Object.entries(cases))
    if (title === "cold dev" || !new RegExp(values.skip).test(title)) printRow(name, title, await measure());
  console.log(`| ${name} | peak memory, new checkout | ${Math.round(await peakMemory(p))} MB | | | 1 |`);
}

console.log("| Project | Case | derrick | Peer | Ratio | Runs |\n| --- | --- | --- | --- | --- | --- |");
for (const name of positionals.length > 0 ? positionals : [...Object.keys(SUBJECTS), "resolving"]) {
  if (name === "resolving") {
    const { packages, pairs } = await measureResolving(Number(values.runs) * 2);
    printRow(`${packages} packages`, "generate-lockfile, warm index", pairs);
  } else await measureBuilding(name);
  removeTempDirs();
}
