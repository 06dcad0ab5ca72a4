// Makes sure that no child outlives derrick, however derrick ends.

import { spawn } from "node:child_process";
import type { Socket } from "node:net";
import { findUtility } from "./files.ts";

/**
 * Reads the current list of process groups, a line at a time, and kills the last list when its input
 * closes. That covers SIGKILL too, after which a stray rustc could overwrite the next build's output.
 */
const WATCHDOG = 'while read -r line; do groups=$line; done; for g in $groups; do kill -9 "-$g"; done';

const groups = new Set<number>();
let watchdog: Socket | undefined;

function tellWatchdog(): void {
  if (!watchdog) {
    const child = spawn(findUtility("sh") ?? "sh", ["-c", WATCHDOG], {
      detached: true,
      stdio: ["pipe", "ignore", "ignore"],
    });
    // Without a shell there is no watchdog, and only the signal handlers stop children.
    child.on("error", () => {}).unref();
    watchdog = child.stdin as Socket;
    watchdog.on("error", () => {}).unref();
  }
  watchdog.write(`${[...groups].join(" ")}\n`);
}

/** Watches the process group that `pid` leads, until the returned function is called. */
export function watchGroup(pid: number): () => void {
  groups.add(pid);
  tellWatchdog();
  return () => {
    groups.delete(pid);
    tellWatchdog();
  };
}

export function signalChildren(signal: NodeJS.Signals): void {
  for (const pid of groups) {
    try {
      process.kill(-pid, signal);
    } catch {
      // It has ended already.
    }
  }
}
