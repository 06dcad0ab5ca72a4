// Where the user's store is.

import path from "node:path";
import type { Env } from "../base/text.ts";

/** The folder that was asked for, or the usual one. Without a home there is neither. */
export function storeChoices(env: Env, cwd: string): string[] {
  if (env.DERRICK_CACHE_DIR) return [path.resolve(cwd, env.DERRICK_CACHE_DIR)];
  const cacheHome = env.XDG_CACHE_HOME?.startsWith("/")
    ? env.XDG_CACHE_HOME
    : env.HOME && path.join(env.HOME, ".cache");
  return cacheHome ? [path.join(cacheHome, "derrick")] : [];
}
