// The record of a target directory's last build, which `explain` and `cache export` read.

import path from "node:path";
import type { Step } from "../action/steps.ts";
import { UserError } from "../base/errors.ts";
import { readJson } from "../base/files.ts";
import { titleOf } from "../resolve/unit.ts";
import type { BuildEvent, Outcome } from "./events.ts";

const FORMAT = 1;
const FILE = "last-build.json";

export interface UnitReport {
  readonly title: string;
  readonly package: string;
  readonly outcome: Outcome | "failed";
  /** Why it was compiled. */
  readonly reason: string | undefined;
}

export interface LastBuild {
  readonly units: readonly UnitReport[];
  /** The store's entries that it used. */
  readonly entries: readonly { readonly key: string; readonly id: string }[];
}

export class BuildRecorder {
  readonly units: UnitReport[] = [];
  private readonly reasons = new Map<Step, string | undefined>();

  readonly emit = (event: BuildEvent): void => {
    if (event.type === "started") this.reasons.set(event.step, event.reason);
    if (event.type !== "finished" && event.type !== "failed") return;
    const { unit } = event.step;
    const title = titleOf(unit) + (unit.platform.flag === undefined ? "" : ` for ${unit.platform.name}`);
    this.units.push({
      title,
      package: unit.pkg.name,
      outcome: event.type === "failed" ? "failed" : event.outcome,
      reason: this.reasons.get(event.step),
    });
  };
}

export function lastBuildFile(stateDir: string, build: LastBuild): [file: string, text: string] {
  return [path.join(stateDir, FILE), JSON.stringify({ format: FORMAT, ...build })];
}

export function readLastBuild(stateDir: string): LastBuild {
  const saved = readJson<LastBuild & { format: number }>(path.join(stateDir, FILE));
  if (saved?.format === FORMAT) return saved;
  throw new UserError(`derrick has not built into \`${path.dirname(stateDir)}\``, {
    help: "run a build first, or pass its --target-dir",
  });
}
