// Named registries in cargo's configuration.

import path from "node:path";
import { pathToFileURL } from "node:url";
import { unique } from "../base/collections.ts";
import type { Config } from "./config.ts";
import { isUrl, sameUrl } from "./source.ts";

/** A URL from the configuration. `file:relative/path` starts at the folder that holds `.cargo`. */
export function configuredUrl(config: Config, key: readonly string[]): string | undefined {
  const text = config.string(key);
  const setting = config.get(key);
  if (text === undefined || !setting) return undefined;
  if (/^file:[^/]/.test(text)) return pathToFileURL(path.resolve(setting.base, text.slice(5))).href;
  if (!isUrl(text)) setting.fail(`\`${key.join(".")}\` is not a URL`, "give one that starts with a scheme");
  return text.startsWith("sparse+") ? text.replace(/\/?$/, "/") : new URL(text).href;
}

export function registryIndex(config: Config, name: string): string | undefined {
  return configuredUrl(config, ["registries", name, "index"]);
}

/** Each registry that has an index, whether a file or a variable defines it. */
export function namedRegistries(config: Config): Map<string, string> {
  const fromVariables = Object.keys(config.env).flatMap(
    (name) => /^CARGO_REGISTRIES_(\w+)_INDEX$/.exec(name)?.[1]?.toLowerCase().replaceAll("_", "-") ?? [],
  );
  const named = new Map<string, string>();
  for (const name of unique([...config.keys(["registries"]), ...fromVariables])) {
    const index = registryIndex(config, name);
    if (index !== undefined) named.set(name, index);
  }
  return named;
}

export function registryName(config: Config, index: string): string | undefined {
  return [...namedRegistries(config)].find(([, url]) => sameUrl(url, index))?.[0];
}
