// Says why no set of versions fits: the requirements that clash, each traced back to a member.

import { uniqueBy } from "../base/collections.ts";
import { UserError } from "../base/errors.ts";
import { dependencyLocation } from "../workspace/dependencies.ts";
import type { Package } from "../workspace/package.ts";
import type { Clash, Demand } from "./solver.ts";

function chain(demand: Demand | undefined): string[] {
  const lines: string[] = [];
  for (let at = demand; at; at = at.parent)
    lines.push(
      `    \`${at.from.name} v${at.from.version}\` requires \`${at.dep.name} = "${at.dep.requirement ?? "*"}"\``,
    );
  return lines;
}

function few(versions: readonly string[]): string {
  return versions.slice(0, 8).join(", ") + (versions.length > 8 ? ", ..." : "");
}

/** `published` lists every version of the package, for a requirement that none meets. */
export function clashError(
  { demand, obstacles }: Clash,
  published: readonly { version: string; yanked: boolean }[],
  offline: boolean,
): UserError {
  const { dep, offer } = demand;
  const lines = chain(demand);
  if (offer.candidates.length > 0)
    lines.push(`versions that could meet this: ${few(offer.candidates.map(({ version }) => version))}`);
  else if (published.length > 0)
    lines.push(
      `no usable version meets this; there are: ${few(published.map(({ version, yanked }) => version + (yanked ? " (yanked)" : "")))}`,
    );
  else lines.push(`no package named \`${dep.name}\` was found in ${offer.source}`);
  for (const obstacle of uniqueBy(obstacles, (other) =>
    other.kind === "taken" ? other.holder.id : other.feature,
  )) {
    if (obstacle.kind === "feature") {
      lines.push(`but \`${dep.name} v${obstacle.candidate.version}\` has no feature \`${obstacle.feature}\``);
      continue;
    }
    const holder = `\`${obstacle.holder.name} v${obstacle.holder.version}\``;
    const reason =
      obstacle.links === undefined
        ? "and there can be only one of compatible versions"
        : `and only one package may link to the native library \`${obstacle.links}\``;
    lines.push(`but ${holder} is ${obstacle.by ? "selected" : "a member"}, ${reason}`, ...chain(obstacle.by));
  }
  let top = demand;
  while (top.parent) top = top.parent;
  const table = "manifest" in top.from ? (top.from as Package).manifest : undefined;
  return new UserError(`failed to select a version for \`${dep.name}\``, {
    ...(table && dependencyLocation(table, top.dep)),
    cause: lines.join("\n"),
    help: `correct or loosen one of these requirements; \`derrick update\` frees locked versions${offline ? "; offline, only what is on this machine counts" : ""}`,
  });
}
