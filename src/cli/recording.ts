// Prepares the replay of a finished build: what it looked at, and what it would print with nothing left to do.

import path from "node:path";
import { writeAtomically } from "../base/files.ts";
import { isWithin } from "../base/paths.ts";
import { type Sighting, sightings, stateOf, statQuietly } from "../base/witness.ts";
import { stateDirectory } from "../local/layout.ts";
import { BuildLog } from "../report/build-log.ts";
import type { BuildEvent } from "../report/events.ts";
import { lastBuildFile } from "../report/last-build.ts";
import { baseProfile } from "../resolve/profile.ts";
import type { Build } from "./building.ts";
import { ELAPSED, formatReplay, replayFile } from "./replay.ts";
import { messageFormat } from "./request.ts";
import { DIST_DIR } from "./version.ts";

export function recordReplay({ project, profile, events }: Build): void {
  const { flags, terminal, config } = project.invocation;
  const store = project.store();
  const file = replayFile(process.argv.slice(2));
  const all = sightings();
  const hasOtherEffects =
    flags.nix ||
    flags.timings ||
    flags.since !== undefined ||
    config.env.DERRICK_REMOTE_CACHE_MODE === "read-write";
  if (!all || hasOtherEffects || isWithin(project.directories.build, store.dir)) return;

  // Of the store, only what builds use in place counts; of the target directory, not derrick's own notes.
  const isBookkeeping = (name: string): boolean =>
    (isWithin(store.dir, name) && !isWithin(store.area("runs"), name)) ||
    /\/\.derrick(\/|$)/.test(
      isWithin(project.directories.build, name) ? name.slice(project.directories.build.length) : "",
    );
  const used = [...project.cache().used.values()];
  const now = (name: string, look: Sighting[1]): Sighting => [name, look, stateOf(look, statQuietly(name))];
  const watched = [
    ...all.filter(([name]) => !isBookkeeping(name)),
    now(path.join(DIST_DIR, "derrick.cjs"), "content"),
    ...used.map((stored) => now(store.entryFile(stored), "kind")),
  ];

  const output: [number, string][] = [];
  const captured = terminal.capturing((fd, text) => output.push([fd, text]));
  for (const warning of terminal.standingWarnings) captured.warn(warning);
  const log = new BuildLog(captured, messageFormat(flags));
  const isLasting = (event: BuildEvent): boolean =>
    /^(planned|alias|script-messages|finished)$/.test(event.type) ||
    (event.type === "compiler-line" && event.stream === "stderr");
  for (const event of events.filter(isLasting))
    log.emit(event.type === "finished" ? { ...event, outcome: "fresh" } : event);
  log.close({ name: profile.name, profile: baseProfile(profile), elapsed: ELAPSED });
  const units = project.recorder.units.map((unit) => ({
    ...unit,
    outcome: "fresh" as const,
    reason: undefined,
  }));
  const lastBuild = lastBuildFile(stateDirectory(project.directories), {
    units,
    entries: used.map(({ key, id }) => ({ key, id })),
  });
  try {
    writeAtomically(file, formatReplay({ sightings: watched, output, lastBuild }));
  } catch {
    // The next build then takes the long way.
  }
}
