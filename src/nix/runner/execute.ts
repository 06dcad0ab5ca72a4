// Runs actions inside a derivation.

import { spawnSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { stripVTControlCharacters } from "node:util";
import type { CompileAction } from "../../action/action.ts";
import { bindCompile, type Machine, type Places } from "../../action/bind.ts";
import { EMPTY_PRODUCT, type Product } from "../../action/product.ts";
import { Exit, errorText } from "../../base/errors.ts";
import { makeDirectory } from "../../base/files.ts";
import type { Command } from "../../base/process.ts";
import { DIAGNOSTIC_PREFIX, RESULT_FILE, type UnitJob, type UnitResult } from "./job.ts";

export const OUT = process.env.out ?? "";
export const BUILD_TOP = process.env.NIX_BUILD_TOP ?? os.tmpdir();

export function log(text: string): void {
  fs.writeFileSync(2, `${text}\n`);
}

/** Does the task that the first argument names, on the derivation's `job`. */
export function dispatch(tasks: Readonly<Record<string, (job: never) => void>>): void {
  try {
    const { jobPath } = process.env;
    tasks[process.argv[2] ?? ""]?.(
      (process.argv[2] === "cargo" ? undefined : JSON.parse(fs.readFileSync(jobPath ?? "", "utf8"))) as never,
    );
  } catch (error) {
    if (!(error instanceof Exit))
      log(
        [`error: ${errorText(error)}`, (error as { detail?: { cause?: string } }).detail?.cause]
          .filter(Boolean)
          .join("\n"),
      );
    process.exitCode = 1;
  }
}

export function productsOf(job: UnitJob): Product[] {
  return job.dependencies.map((dir) => {
    const results =
      dir === null
        ? {}
        : (JSON.parse(fs.readFileSync(path.join(dir, RESULT_FILE), "utf8")) as Record<string, UnitResult>);
    return Object.values(results)[0]?.product ?? EMPTY_PRODUCT;
  });
}

/** There is no cargo in a derivation. This stands in for it, for the one question that macros ask. */
export function answerAsCargo(): void {
  const args = process.argv.slice(3).flatMap((arg) => arg.split(/(?<=^--[\w-]+)=/));
  if (args[0] !== "locate-project")
    throw new Error(`\`$CARGO ${args[0]}\` cannot run inside a derivation; only \`locate-project\` can`);
  const start = path.resolve(args[args.indexOf("--manifest-path") + 1 || -1] ?? "Cargo.toml");
  let root = start;
  for (
    let dir = path.dirname(start);
    args.includes("--workspace") && dir !== "/" && root === start;
    dir = path.dirname(dir)
  ) {
    const file = path.join(dir, "Cargo.toml");
    if (fs.existsSync(file) && /^\s*\[workspace[\].]/m.test(fs.readFileSync(file, "utf8"))) root = file;
  }
  fs.writeFileSync(1, `${args.includes("plain") ? root : JSON.stringify({ root })}\n`);
}

export function machineOf(job: UnitJob, source: string, withLibraries: boolean): Machine {
  const { rustc, rustdoc, clippy, linker, runner } = job.tools;
  const cargo = path.join(makeDirectory(path.join(BUILD_TOP, "derrick")), "cargo");
  const quote = (word: string): string => `'${word.replaceAll("'", "'\\''")}'`;
  fs.writeFileSync(
    cargo,
    `#!/bin/sh\nexec ${quote(process.execPath)} ${quote(process.argv[1] ?? "")} cargo "$@"\n`,
    { mode: 0o755 },
  );
  const configured = job.env.map(({ name, value, isPath }) => [name, isPath ? `${source}/${value}` : value]);
  return {
    ...{ cargo, rustc, rustdoc, clippy, wrapper: undefined, workspaceWrapper: undefined },
    linker: linker ?? undefined,
    runner: runner ?? undefined,
    loaderDirs: withLibraries
      ? [spawnSync(rustc, ["--print", "target-libdir"], { encoding: "utf8" }).stdout.trim()]
      : [],
    jobs: Number(process.env.NIX_BUILD_CORES) || os.availableParallelism(),
    env: { ...process.env, ...Object.fromEntries(configured) },
  };
}

/** An override's hooks work in a copy of the source, and `derrickSource` then names it. */
export function placesOf(job: UnitJob, out: string): Places {
  // The paths in `tmp` and `programs` get compiled into tests, which may run outside the sandbox.
  return {
    source: path.join(process.env.derrickSource ?? job.source, job.root),
    out,
    incremental: "/tmp",
    tmp: "/tmp",
    programs: path.join(OUT, "bin"),
  };
}

export function spawn(
  { argv, cwd, env }: Command,
  inherit = false,
): { code: number | null; stdout: string; stderr: string } {
  const first = argv.indexOf("--crate-name");
  const argumentFile = path.join(BUILD_TOP, "arguments");
  const spills = first > 0 && argv.join().length > 400_000;
  if (spills) fs.writeFileSync(argumentFile, argv.slice(first).join("\n"));
  const [program = "", ...args] = spills ? [...argv.slice(0, first), `@${argumentFile}`] : argv;
  const result = spawnSync(program, args, {
    cwd,
    env,
    encoding: "utf8",
    maxBuffer: 1 << 30,
    stdio: inherit ? "inherit" : "pipe",
  });
  if (result.error) throw new Error(`could not execute \`${program}\`: ${result.error.message}`);
  return { code: result.status, stdout: result.stdout ?? "", stderr: result.stderr ?? "" };
}

export function fail(job: UnitJob, said: string): never {
  if (
    job.action.source.local &&
    /No such file or directory|NotFound|file not found|does not exist/.test(said)
  ) {
    log(
      `derrick: a derivation sees only its own package's files. If \`${job.action.name}\` needs others, list them as ` +
        `\`inputs\` under [package.${job.action.name}] in derrick.toml, and generate the plan again if it is checked in.`,
    );
  }
  throw new Exit(1);
}

/** Runs rustc or rustdoc, and gives its diagnostics. */
export function compile(
  job: UnitJob,
  action: CompileAction,
  places: Places,
  products: readonly Product[],
): string {
  const result = spawn(
    bindCompile(
      { ...action, lateArgs: [...action.lateArgs, ...job.extraArgs] },
      places,
      products,
      machineOf(job, places.source, false),
    ),
  );
  const lines = result.stderr
    .split("\n")
    .filter((line) => line !== "" && !line.includes('"$message_type":"artifact"'));
  // The JSON goes first, since Nix shows the end of a failed log.
  if (result.code !== 0) for (const line of lines) log(DIAGNOSTIC_PREFIX + line);
  if (result.stdout !== "") log(result.stdout);
  for (const line of lines)
    log(
      stripVTControlCharacters(
        line.startsWith('{"$message_type"')
          ? ((JSON.parse(line) as { rendered?: string }).rendered ?? "")
          : line,
      ),
    );
  return result.code === 0 ? lines.join("\n") : fail(job, result.stderr);
}

export function writeResults(results: Readonly<Record<string, UnitResult>>): void {
  fs.writeFileSync(path.join(OUT, RESULT_FILE), JSON.stringify(results));
}
