// The `[lints]` table, as flags for rustc.

import { compareText } from "../base/collections.ts";
import { isTable, type Table } from "../base/toml-table.ts";

const LEVELS = ["forbid", "deny", "warn", "allow"];

export function lintFlags(lints: Table | undefined): string[] {
  const entries: { priority: number; name: string; flag: string }[] = [];
  const checkCfg: string[] = [];
  for (const [tool, table] of lints?.children() ?? []) {
    if (tool === "cargo") continue;
    for (const name of table.keys()) {
      const detail = isTable(table.get(name)) ? table.table(name) : undefined;
      const level = detail ? detail.requiredString("level") : table.requiredString(name);
      if (!LEVELS.includes(level))
        table.fail(name, `unknown lint level \`${level}\``, `use ${LEVELS.join(", ")}`);
      if (name.includes("::"))
        table.fail(name, `\`${name}\` is not a lint name`, "put it under `[lints.TOOL]`");
      const flag = `--${level}=${tool === "rust" ? "" : `${tool}::`}${name}`;
      entries.push({ priority: detail?.integer("priority") ?? 0, name, flag });
      if (tool === "rust" && name === "unexpected_cfgs")
        checkCfg.push(...(detail?.strings("check-cfg") ?? []));
    }
  }
  // Later flags win in rustc. At equal priority, cargo's order is by name, backwards.
  entries.sort(
    (a, b) => a.priority - b.priority || compareText(b.name, a.name) || compareText(a.flag, b.flag),
  );
  return [...entries.map((entry) => entry.flag), ...checkCfg.flatMap((spec) => ["--check-cfg", spec])];
}
