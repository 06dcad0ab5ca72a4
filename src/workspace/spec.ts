// Package ID specifications: `serde`, `serde@1.0`, or a URL with either after `#`.

import { UserError } from "../base/errors.ts";
import { splitOnce, suggestion } from "../base/text.ts";
import type { PackageId } from "./package.ts";
import { formatLocation, sameUrl } from "./source.ts";

export interface PackageSpec {
  readonly name: string;
  /** Possibly partial, like `1.2`. */
  readonly version: string | undefined;
  readonly url: string | undefined;
}

export function parseSpec(text: string): PackageSpec {
  const [url, fragment] = text.includes("://") ? (splitOnce(text, "#") ?? [text, ""]) : [undefined, text];
  const implied = url?.replace(/\?.*/, "").split("/").findLast(Boolean) ?? "";
  const [name, version] =
    url !== undefined && /^(\d|$)/.test(fragment)
      ? [implied, fragment || undefined]
      : fragment.split(/[@:]/, 2);
  if (
    !name ||
    name.includes("/") ||
    (version !== undefined && !/^\d+(\.\d+(\.\d+([-+].+)?)?)?$/.test(version))
  ) {
    throw new UserError(`invalid package ID specification \`${text}\``, {
      help: "write `name` or `name@1.2.3`",
    });
  }
  return { name, version, url };
}

export function matchesSpec(spec: PackageSpec, pkg: PackageId): boolean {
  if (spec.name !== pkg.name) return false;
  if (spec.version !== undefined && spec.version !== pkg.version) {
    const partial = pkg.version.startsWith(`${spec.version}.`) && !/^[\d.]+-/.test(pkg.version);
    if (!partial && !pkg.version.startsWith(`${spec.version}+`)) return false;
  }
  if (spec.url === undefined) return true;
  const location = formatLocation(pkg.source);
  if (/^(git|path|registry|sparse)\+/.test(spec.url)) return sameUrl(spec.url, location);
  return sameUrl(spec.url, location.replace(/^\w+\+/, "").replace(/\?.*/, ""));
}

/** The one package that `text` means. */
export function findBySpec<T extends PackageId>(text: string, packages: readonly T[]): T {
  const spec = parseSpec(text);
  const [found, ...others] = packages.filter((pkg) => matchesSpec(spec, pkg));
  if (!found) {
    const named = packages.filter((pkg) => pkg.name === spec.name).map((pkg) => `${pkg.name}@${pkg.version}`);
    throw new UserError(`package ID specification \`${text}\` did not match any packages`, {
      help: suggestion(text, named.length > 0 ? named : packages.map((pkg) => pkg.name)),
    });
  }
  if (others.length === 0) return found;
  const sameVersion = others.some((pkg) => pkg.version === found.version);
  const choices = [found, ...others].map((pkg) => (sameVersion ? pkg.id : `${pkg.name}@${pkg.version}`));
  throw new UserError(`specification \`${text}\` is ambiguous`, { help: `use one of ${choices.join(", ")}` });
}
