// Remembers what tools have said, for as long as the tool's file stays the same.

import path from "node:path";
import { readJson, statOf, writeAtomically } from "../base/files.ts";
import { digestOf } from "../base/hash.ts";
import { signatureOf, witness, witnessUnseen } from "../base/witness.ts";

export class Answers {
  constructor(private readonly dir: string) {}

  /** `question` must hold all that the answer depends on; undefined asks afresh. */
  async get<T>(question: unknown, ask: () => Promise<T>): Promise<T> {
    if (question === undefined) {
      witnessUnseen();
      return ask();
    }
    const file = path.join(this.dir, `${digestOf(question)}.json`);
    const saved = readJson<{ answer: T; check: string }>(file);
    if (saved?.answer !== undefined && saved.check === digestOf(saved.answer)) return saved.answer;
    const answer = await ask();
    try {
      writeAtomically(file, JSON.stringify({ answer, check: digestOf(answer) }));
    } catch {
      // On a full disk the question is asked again next time.
    }
    return answer;
  }
}

export function fileState(file: string): string {
  const stats = statOf(file);
  witness(file, "content", stats);
  return `${file} ${stats && signatureOf(stats)}`;
}
