// npm runs this on install and pack. When it installs from a folder, or globally from git, it does so without
// having installed the development dependencies, and the bundle is made of those.

import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";

const root = path.join(import.meta.dirname, "..");
if (!fs.existsSync(path.join(root, "node_modules/esbuild"))) {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^npm_config_(global|location|prefix|local_prefix)$/i.test(name),
    ),
  );
  execFileSync("npm", ["ci", "--ignore-scripts", "--include=dev"], {
    cwd: root,
    env,
    stdio: ["ignore", 2, 2],
  });
}
await import("./bundle.mjs");
