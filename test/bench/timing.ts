// Samples, in seconds.

export async function timed(run) {
  const began = performance.now();
  await run();
  return (performance.now() - began) / 1000;
}

/** A short case is the noisiest, so it is repeated for this long, up to this many times its usual count. */
const SPARE = { milliseconds: 30_000, times: 3 };

/** Gives pairs of samples: one, or at least `runs`. The two sides take turns at going first. */
export async function alternate(runs, ours, theirs) {
  const pairs = [];
  const until = performance.now() + SPARE.milliseconds;
  const hasSpare = () => runs > 1 && pairs.length < runs * SPARE.times && performance.now() < until;
  for (let run = 0; run < runs || hasSpare(); run++) {
    const [first, second] = run % 2 === 0 ? [ours, theirs] : [theirs, ours];
    const samples = [await first(), await second()];
    pairs.push(run % 2 === 0 ? samples : samples.reverse());
  }
  return pairs;
}
