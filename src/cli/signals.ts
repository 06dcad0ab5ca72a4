// How derrick ends when it, or the program that it runs, gets a signal.

import os from "node:os";
import { signalChildren } from "../base/children.ts";
import { Exit } from "../base/errors.ts";
import { type Ending, signalForeground } from "../base/process.ts";

const STOPPING: readonly NodeJS.Signals[] = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"];

function dieOf(signal: NodeJS.Signals): void {
  process.removeAllListeners(signal);
  process.kill(process.pid, signal);
}

export function handleSignals(beforeEnd: () => void): void {
  for (const signal of STOPPING) {
    process.on(signal, () => {
      if (signalForeground(signal)) return;
      signalChildren("SIGKILL");
      beforeEnd();
      dieOf(signal);
    });
  }
}

/** Ends as a program did, so that a shell sees what it would have seen without derrick in between. */
export function endLike({ code, signal }: Ending): never {
  // Other signals become an exit code: Node takes some for itself, and the rest would dump its core.
  if (signal && /^SIG(INT|TERM|HUP|KILL|ALRM|USR2)$/.test(signal)) dieOf(signal);
  throw new Exit(signal ? 128 + os.constants.signals[signal] : (code ?? 101));
}
