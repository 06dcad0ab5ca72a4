// `derrick bench`

import type { Command } from "commander";
import { build } from "../building.ts";
import type { Invocation } from "../invocation.ts";
import { buildOptions } from "../options.ts";
import { Project } from "../project.ts";
import { runTests, type TestFlags, testOptions } from "../testing.ts";

export function define(command: Command): void {
  buildOptions(testOptions(command));
}

export async function run(invocation: Invocation<TestFlags>): Promise<void> {
  const { flags, operands, rest } = invocation;
  const built = await build(new Project(invocation), { intent: "bench", profile: "bench" });
  await runTests(built, "bench", flags, [...operands, ...rest, "--bench"]);
}
