// Plans a build and hands it to a back end.

import path from "node:path";
import type { Machine } from "../action/bind.ts";
import type { Step } from "../action/steps.ts";
import { Exit } from "../base/errors.ts";
import { isFile, writeAtomically } from "../base/files.ts";
import { formatDuration } from "../base/text.ts";
import { buildLocally, type Finished } from "../local/build.ts";
import { Layout } from "../local/layout.ts";
import { BuildLog } from "../report/build-log.ts";
import type { BuildEvent, Emit } from "../report/events.ts";
import { unitGraphJson } from "../report/json.ts";
import { baseProfile } from "../resolve/profile.ts";
import { isLinking } from "../resolve/unit.ts";
import { NativeTools } from "../toolchain/native.ts";
import { requireLinker, requireStandardLibrary, requireTool } from "../toolchain/preflight.ts";
import { companion } from "../toolchain/rust.ts";
import { ambientEnvironment, configuredVariables } from "../workspace/config-env.ts";
import { type Goal, type Plan, plan, showManifestWarnings } from "./planning.ts";
import type { Project } from "./project.ts";
import { jobCount, messageFormat } from "./request.ts";
import { EXECUTABLE } from "./version.ts";

export interface Build extends Plan {
  readonly project: Project;
  readonly layout: Layout;
  readonly machine: Machine;
  readonly finished: ReadonlyMap<Step, Finished>;
  readonly events: readonly BuildEvent[];
}

export async function machineOf(project: Project, planned: Plan): Promise<Machine> {
  const { config } = project.invocation;
  const rust = await project.rust();
  return {
    cargo: EXECUTABLE,
    rustc: rust.rustc,
    rustdoc: companion(rust, config, "rustdoc"),
    clippy: companion(rust, config, "clippy-driver"),
    wrapper: rust.wrapper,
    workspaceWrapper: rust.workspaceWrapper,
    loaderDirs: [planned.platforms.host.libraryDir],
    jobs: jobCount(project.invocation),
    env: { ...ambientEnvironment(config), ...rust.env },
  };
}

function checkToolchain({ units, platforms }: Plan, goal: Goal, machine: Machine): void {
  const linking = units.units.filter(
    (unit) =>
      (unit.mode === "build" || unit.mode === "test") &&
      isLinking(unit) &&
      !unit.target.crateTypes.includes("staticlib"),
  );
  for (const platform of new Set(units.units.map((unit) => unit.platform))) requireStandardLibrary(platform);
  for (const platform of new Set(linking.map((unit) => unit.platform)))
    requireLinker(platform, platforms.host.name, machine.env);
  if (goal.clippyArgs) requireTool(machine.clippy, machine.env);
}

async function runLocally(
  project: Project,
  planned: Plan,
  layout: Layout,
  machine: Machine,
  emit: Emit,
): Promise<Map<Step, Finished>> {
  const { config, flags, terminal } = project.invocation;
  const rust = await project.rust();
  const stats = project.stats();
  return buildLocally(
    {
      layout,
      cache: project.cache(),
      sources: planned.locked.sources,
      stats,
      rust,
      native: new NativeTools(machine.env, project.answers(), (file) => stats.digest(file), rust.host),
      machine,
      settings: project.settings(),
      configured: configuredVariables(config),
      keepGoing: flags.keepGoing ?? false,
      depInfoBase: config.path(["build", "dep-info-basedir"]),
      diagnosticWidth: terminal.width,
      emit,
    },
    planned.steps,
  );
}

/**
 * `check` needs only its dependencies' metadata, and a full build has made that too. So where the target
 * directory holds nearly all of them built, and not all of them checked, the built ones are used.
 */
async function planSharing(project: Project, goal: Goal): Promise<Plan> {
  const { flags } = project.invocation;
  const usual = await plan(project, goal);
  if (flags.nix || flags.unitGraph || !/^(check|doc)\b/.test(goal.intent)) return usual;
  const layout = new Layout(project.directories, usual.profile.folder);
  const members = new Set(project.workspace.members);
  const shareAtHand = ({ steps }: Plan): number => {
    const outside = steps.filter(({ unit }) => !members.has(unit.pkg) && unit.mode !== "doc");
    return outside.length === 0
      ? 1
      : outside.filter((step) => isFile(layout.record(step))).length / outside.length;
  };
  if (shareAtHand(usual) === 1) return usual;
  const shared = await plan(project, { ...goal, buildDependencies: true }, flags, { ...usual, quiet: true });
  return shareAtHand(shared) >= Math.max(0.9, shareAtHand(usual)) ? shared : usual;
}

async function runWithNix(
  project: Project,
  planned: Plan,
  layout: Layout,
  emit: Emit,
): Promise<Map<Step, Finished>> {
  const [{ NixProject }, { buildWithNix }] = await Promise.all([
    import("./nix-project.ts"),
    import("../nix/backend.ts"),
  ]);
  const { keepGoing, nixArg = [] } = project.invocation.flags;
  // Nix runs one job unless told otherwise.
  const setsJobs =
    nixArg.some((arg) => /^(-j|--max-jobs|max-jobs)/.test(arg)) ||
    /^\s*max-jobs\s*=/m.test(project.invocation.config.env.NIX_CONFIG ?? "");
  const flags = [
    ...(setsJobs ? [] : ["--max-jobs", String(jobCount(project.invocation))]),
    ...(keepGoing ? ["--keep-going"] : []),
  ];
  return buildWithNix(await new NixProject(project, false).direct(planned, emit), layout, flags);
}

export async function build(
  project: Project,
  goal: Goal,
  check: (planned: Plan) => void = () => {},
): Promise<Build> {
  const { flags, terminal } = project.invocation;
  const log = new BuildLog(terminal, messageFormat(flags));
  showManifestWarnings(project);
  const planned = await planSharing(project, goal);
  const { steps, profile, platforms } = planned;
  const layout = new Layout(project.directories, profile.folder);
  check(planned);
  if (flags.unitGraph) {
    terminal.out(JSON.stringify(unitGraphJson(planned.units, profile.name)));
    throw new Exit(0);
  }
  const machine = await machineOf(project, planned);
  if (!flags.nix || project.settings().nix.hostToolchain) checkToolchain(planned, goal, machine);
  for (const { name, found } of platforms.targets) {
    const chosen = Object.entries({
      linker: found.linker,
      ...found.env,
      runner: found.runner?.join(" "),
    }).filter(([, value]) => value !== undefined);
    if (chosen.length > 0)
      terminal.notify({
        type: "status",
        verb: "Using",
        message: `for ${name}: ${chosen.map((pair) => pair.join(" = ")).join(", ")}`,
        verbose: true,
      });
  }

  const release = await layout.claim([platforms.host, ...platforms.targets], terminal.notify);
  const timings = flags.timings ? new (await import("../report/timings.ts")).Timings() : undefined;
  const events: BuildEvent[] = [];
  const emit: Emit = (event) => {
    events.push(event);
    for (const listener of [log, project.recorder, timings]) listener?.emit(event);
  };
  let finished: Map<Step, Finished> | undefined;
  try {
    for (const { action, sourceRoot } of steps)
      emit({ type: "alias", alias: action.source.alias, real: sourceRoot });
    emit({ type: "planned", steps });
    finished = await (flags.nix
      ? runWithNix(project, planned, layout, emit)
      : runLocally(project, planned, layout, machine, emit));
    return { ...planned, project, layout, machine, finished, events };
  } finally {
    await project.concludeCaching();
    release();
    if (timings) {
      const file = path.join(project.directories.target, "cargo-timings", "cargo-timing.html");
      writeAtomically(file, timings.page(path.basename(project.workspace.dir), machine.jobs));
      terminal.status("Timing", `report saved to ${file}`);
    }
    log.close(
      finished && {
        name: profile.name,
        profile: baseProfile(profile),
        elapsed: formatDuration(process.uptime()),
      },
    );
  }
}
