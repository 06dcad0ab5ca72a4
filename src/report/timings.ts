// `--timings`: a build's timeline as one self-contained HTML page.

import type { Step } from "../action/steps.ts";
import { titleOf } from "../resolve/unit.ts";
import type { BuildEvent, Outcome } from "./events.ts";

interface Span {
  readonly step: Step;
  readonly start: number;
  readonly end: number;
  readonly outcome: Outcome;
  /** What compiling it takes, for a reused unit. */
  readonly saved: number;
  readonly reason: string;
}

const STYLE = `
:root { color-scheme: light dark; --bar: #5b8fc7; --critical: #d9622b; --faint: #8883; }
body { font: 14px/1.45 system-ui, sans-serif; margin: 2em auto; max-width: 80em; padding: 0 1em; }
dl { display: flex; flex-wrap: wrap; gap: 1em 3em; } dt { opacity: .7; } dd { margin: 0; font-size: 1.5em; }
table { border-collapse: collapse; width: 100%; } th { text-align: left; }
td, th { padding: .15em .6em .15em 0; border-bottom: 1px solid var(--faint); overflow-wrap: anywhere; }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums; }
.track { width: 55%; } .track div { height: .9em; min-width: 2px; border-radius: 2px; background: var(--bar); }
.critical .track div { background: var(--critical); } .critical td:first-child { font-weight: 600; }
.axis { display: flex; justify-content: space-between; font-weight: normal; opacity: .7; }`;

function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function seconds(milliseconds: number): string {
  return `${(milliseconds / 1000).toFixed(2)} s`;
}

export class Timings {
  private readonly starts = new Map<Step, { at: number; reason: string }>();
  private readonly spans = new Map<Step, Span>();

  readonly emit = (event: BuildEvent): void => {
    const now = performance.now();
    if (event.type === "started" && !this.starts.has(event.step))
      this.starts.set(event.step, { at: now, reason: event.reason ?? "" });
    if (event.type !== "finished") return;
    const { step, outcome, milliseconds = 0 } = event;
    const { at = now, reason = "" } = this.starts.get(step) ?? {};
    this.spans.set(step, {
      step,
      start: at,
      end: now,
      outcome,
      reason,
      saved: outcome === "compiled" ? 0 : milliseconds,
    });
  };

  /** The chain of dependencies with the most compile time in it: no number of cores builds faster than that. */
  private criticalPath(): Set<Span> {
    const chains = new Map<Step, { length: number; span: Span; previous: Step | undefined }>();
    const longest = (steps: Iterable<Step>): Step | undefined =>
      [...steps].sort((a, b) => (chains.get(b)?.length ?? 0) - (chains.get(a)?.length ?? 0))[0];
    for (const span of this.spans.values()) {
      const previous = longest(span.step.dependencies);
      const before = previous && chains.get(previous);
      // Pipelined units overlap, and the overlap counts once.
      chains.set(span.step, {
        span,
        previous,
        length:
          (before?.length ?? 0) + span.end - Math.min(span.end, Math.max(span.start, before?.span.end ?? 0)),
      });
    }
    const path = new Set<Span>();
    for (let at = chains.get(longest(chains.keys()) as Step); at; at = at.previous && chains.get(at.previous))
      path.add(at.span);
    return path;
  }

  page(project: string, jobs: number): string {
    const all = [...this.spans.values()];
    const total = performance.now();
    const compiled = all.filter(({ outcome }) => outcome === "compiled").sort((a, b) => a.start - b.start);
    const reused = all.filter(({ outcome }) => outcome !== "compiled").sort((a, b) => b.saved - a.saved);
    const critical = this.criticalPath();
    const percent = (milliseconds: number): string => `${((100 * milliseconds) / total).toFixed(2)}%`;
    const name = ({ step }: Span): string => `<td>${escapeHtml(titleOf(step.unit))}</td>`;
    const facts = {
      "Total time": seconds(total),
      Jobs: jobs,
      Compiled: compiled.length,
      Reused: reused.length,
      "Compile time saved": seconds(reused.reduce((sum, span) => sum + span.saved, 0)),
    };
    const timeline = compiled.map(
      (span) =>
        `<tr${critical.has(span) ? ' class="critical"' : ""} title="${escapeHtml(span.reason)}">${name(span)}<td class="number">${seconds(span.end - span.start)}</td>` +
        `<td class="track"><div style="margin-left:${percent(span.start)};width:${percent(span.end - span.start)}"></div></td></tr>`,
    );
    const savings = reused.map(
      (span) =>
        `<tr>${name(span)}<td>${span.outcome === "fresh" ? "target directory" : "cache"}</td><td class="number">${seconds(span.saved)}</td></tr>`,
    );
    const table = (head: string, rows: readonly string[]): string =>
      rows.length === 0 ? "<p>None.</p>" : `<table><tr>${head}</tr>\n${rows.join("\n")}</table>`;
    return [
      '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
      `<title>Build timings: ${escapeHtml(project)}</title><style>${STYLE}</style>`,
      `<h1>Build timings: ${escapeHtml(project)}</h1>`,
      `<dl>${Object.entries(facts)
        .map(([label, value]) => `<div><dt>${label}</dt><dd>${value}</dd></div>`)
        .join("")}</dl>`,
      "<h2>Compiled units</h2><p>The critical path is orange and bold. Point at a row to see why the unit was compiled.</p>",
      table(
        `<th>Unit</th><th class="number">Time</th><th class="track"><span class="axis"><span>0 s</span><span>${seconds(total)}</span></span></th>`,
        timeline,
      ),
      "<h2>Reused units</h2>",
      table('<th>Unit</th><th>From</th><th class="number">Time saved</th>', savings),
      "</html>\n",
    ].join("\n");
  }
}
