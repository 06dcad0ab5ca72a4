// The local back end: runs every step as soon as what it needs is there.

import type { Product } from "../action/product.ts";
import { isCompileStep, isScriptStep, type Step } from "../action/steps.ts";
import { once } from "../base/collections.ts";
import { Exit, must } from "../base/errors.ts";
import type { Artifact } from "../report/events.ts";
import { isLinking } from "../resolve/unit.ts";
import { writeCompanions } from "./companions.ts";
import { Compilation, type Needs, type Result } from "./compile.ts";
import { document } from "./document.ts";
import { expectedMilliseconds } from "./estimates.ts";
import { Jobserver } from "./jobserver.ts";
import { criticalPaths, Milestone, Scheduler, Skipped } from "./scheduler.ts";
import { ScriptExecution } from "./script.ts";
import { type Built, type LocalBuild, type Ready, type Session, ToolFailed } from "./session.ts";

export interface Finished {
  readonly product: Product;
  readonly artifact: Artifact;
}

/** A library needs only the metadata of the libraries below it, so it starts while their code is being generated. */
function isPipelined({ unit, action }: Step, index: number): boolean {
  const use = action.uses[index];
  return use?.as === "extern" && (use.metadataOnly || (!isLinking(unit) && action.kind === "compile"));
}

export async function buildLocally(build: LocalBuild, steps: readonly Step[]): Promise<Map<Step, Finished>> {
  const { cache, machine, emit } = build;
  const scheduler = new Scheduler(machine.jobs, () =>
    Jobserver.start(machine.env, machine.jobs, () => cache.store.scratch()),
  );
  const session: Session = { ...build, scheduler, stages: new Map(), packageFiles: new Map() };
  const milestones = new Map(
    steps.map((step) => [step, { ready: new Milestone<Ready>(), built: new Milestone<Built>() }]),
  );
  const priorities = once(() =>
    criticalPaths(
      steps,
      (step) => step.dependencies,
      (step) => expectedMilliseconds(session, step),
    ),
  );
  const results = new Map<Step, Result>();
  const problems: unknown[] = [];

  const execute = async (step: Step, onReady: (ready: Ready) => void): Promise<Result> => {
    const below = step.dependencies.map((dependency) => must(milestones.get(dependency), "dependency"));
    const states = await Promise.all(
      below.map(async ({ ready, built }, index) => {
        if (isPipelined(step, index))
          return ready.reached.then((value) => ({ ready: value, digest: value.api }));
        const value = await built.reached;
        // A test names its package's programs but is not compiled against them.
        return { ready: value, digest: step.action.uses[index]?.as === "program" ? "" : value.code };
      }),
    );
    const needs: Needs = {
      ready: states.map((state) => state.ready),
      digests: states.map((state) => state.digest),
      built: () => Promise.all(below.map(({ built }) => built.reached)),
    };
    const priority = (): number => priorities().get(step) ?? 0;
    if (isScriptStep(step)) return new ScriptExecution(session, step, needs).obtain(priority);
    if (!isCompileStep(step)) throw new Error("unknown kind of action");
    return step.action.kind === "doc"
      ? document(session, step, needs, priority)
      : new Compilation(session, step, needs, onReady).obtain(priority);
  };

  await Promise.all(
    steps
      .filter((step) => step.action.kind !== "doctest")
      .map(async (step) => {
        const { ready, built } = must(milestones.get(step), "step");
        try {
          const result = await execute(step, ready.reach);
          results.set(step, result);
          emit({
            type: "finished",
            step,
            outcome: result.outcome,
            artifact: result.artifact,
            milliseconds: result.entry.milliseconds,
          });
          ready.reach(result.built);
          built.reach(result.built);
        } catch (error) {
          for (const milestone of [ready, built]) milestone.miss(new Skipped());
          if (error instanceof Skipped) return;
          problems.push(error);
          if (!build.keepGoing) scheduler.stop();
          if (error instanceof ToolFailed)
            emit({
              type: "failed",
              step,
              cause: error.message,
              othersRunning: scheduler.isBusy && !build.keepGoing,
            });
        }
      }),
  );
  if (problems.length > 0) throw problems.find((error) => !(error instanceof ToolFailed)) ?? new Exit(101);
  writeCompanions(session, results);
  return new Map(
    [...results].map(([step, { built, artifact }]) => [step, { product: built.product, artifact }]),
  );
}
