// Runs programs. No shell stands between derrick and them: `sh` drops variables with a dash in the name.

import { spawn } from "node:child_process";
import os from "node:os";
import type { Readable } from "node:stream";
import { watchGroup } from "./children.ts";
import { errorText, UserError } from "./errors.ts";
import { displayCommand, type Env, withoutCredentials } from "./text.ts";

export interface Command {
  readonly argv: readonly string[];
  readonly cwd?: string | undefined;
  /** The whole environment. */
  readonly env: Env;
}

export interface RunOptions {
  readonly input?: string;
  /** Open files that the child gets as descriptors 3, 4 and so on. */
  readonly descriptors?: readonly number[];
  readonly onStdoutLine?: (line: string) => void;
  readonly onStderrLine?: (line: string) => void;
  /** Lets the program ask for a password: it stays in derrick's process group, with its terminal. */
  readonly interactive?: boolean;
}

export interface Ending {
  readonly code: number | undefined;
  readonly signal: NodeJS.Signals | undefined;
}

export interface Finished extends Ending {
  readonly stdout: string;
  readonly stderr: string;
}

export function describeEnding({ code, signal }: Ending): string {
  return signal ? `signal: ${os.constants.signals[signal]}, ${signal}` : `exit status: ${code}`;
}

function cannotStart(command: Command, error: unknown): UserError {
  return new UserError(`could not execute \`${command.argv[0]}\``, {
    cause: errorText(error),
    help: "check that it is installed and executable",
  });
}

function collect(stream: Readable | null, onLine: ((line: string) => void) | undefined): () => string {
  let all = "";
  let partial = "";
  stream?.setEncoding("utf8").on("data", (text: string) => {
    all += text;
    if (!onLine) return;
    const lines = text.split("\n");
    lines[0] = partial + lines[0];
    partial = lines.pop() ?? "";
    for (const line of lines) onLine(line);
  });
  return () => {
    if (partial !== "") onLine?.(partial);
    return all;
  };
}

/** Runs a tool of the build to its end, in a process group of its own, and collects its output. */
export async function run(command: Command, options: RunOptions = {}): Promise<Finished> {
  const { execa } = await import("execa");
  const [program = "", ...args] = command.argv;
  const child = execa(program, args, {
    ...(command.cwd !== undefined && { cwd: command.cwd }),
    ...(options.input !== undefined && { input: options.input }),
    env: command.env,
    extendEnv: false,
    detached: !options.interactive,
    buffer: false,
    reject: false,
    // execa types descriptors as small literals only; it accepts any that is open.
    stdio: [
      options.input === undefined ? "ignore" : "pipe",
      "pipe",
      "pipe",
      ...((options.descriptors ?? []) as 3[]),
    ],
  });
  const release = child.pid !== undefined && !options.interactive ? watchGroup(child.pid) : undefined;
  const stdout = collect(child.stdout, options.onStdoutLine);
  const stderr = collect(child.stderr, options.onStderrLine);
  const result = await child;
  release?.();
  if (result.exitCode === undefined && result.signal === undefined) {
    throw cannotStart(command, result.originalMessage);
  }
  return { code: result.exitCode, signal: result.signal, stdout: stdout(), stderr: stderr() };
}

/** The output of a tool that must succeed. */
export async function output(
  command: Command,
  options: RunOptions & { help?: string } = {},
): Promise<string> {
  const result = await run(command, options);
  if (result.code === 0) return result.stdout;
  throw new UserError(
    withoutCredentials(`\`${displayCommand(command.argv)}\` failed (${describeEnding(result)})`),
    {
      cause: withoutCredentials(result.stderr.trim()),
      help: options.help,
    },
  );
}

/** Asks a program a quick question. It avoids execa, which takes longer to load than a no-op build runs. */
export function ask(command: Command): Promise<Finished> {
  const [program = "", ...args] = command.argv;
  return new Promise((resolve, reject) => {
    const child = spawn(program, args, {
      cwd: command.cwd,
      env: command.env,
      stdio: ["ignore", "pipe", "pipe"],
    });
    const stdout = collect(child.stdout, undefined);
    const stderr = collect(child.stderr, undefined);
    child.on("error", (error) => reject(cannotStart(command, error)));
    child.on("close", (code, signal) =>
      resolve({ code: code ?? undefined, signal: signal ?? undefined, stdout: stdout(), stderr: stderr() }),
    );
  });
}

let foreground: ((signal: NodeJS.Signals) => void) | undefined;

/** Hands a signal to the user's program, if one is running; it then decides when derrick ends. */
export function signalForeground(signal: NodeJS.Signals): boolean {
  foreground?.(signal);
  return foreground !== undefined;
}

/** Runs the user's own program on derrick's terminal. */
export function runInForeground(command: Command): Promise<Ending> {
  const [program = "", ...args] = command.argv;
  return new Promise<Ending>((resolve, reject) => {
    const child = spawn(program, args, { cwd: command.cwd, env: command.env, stdio: "inherit" });
    foreground = (signal) => {
      // A terminal sends Ctrl-C and Ctrl-\ to the whole group; a second one would read as a second press.
      const fromKeyboard =
        (signal === "SIGINT" || signal === "SIGQUIT") && (process.stdin.isTTY || process.stderr.isTTY);
      if (!fromKeyboard) child.kill(signal);
    };
    child.on("error", (error) => reject(cannotStart(command, error)));
    child.on("exit", (code, signal) => resolve({ code: code ?? undefined, signal: signal ?? undefined }));
  }).finally(() => {
    foreground = undefined;
  });
}
