// Samples, in seconds.

export async function timed(run) {
  const began = performance.now();
  await run();
  return (performance.now() - began) / 1000;
}

/** Gives pairs of samples. The two sides take turns at going first. */
export async function alternate(runs, ours, theirs) {
  const pairs = [];
  for (let run = 0; run < runs; run++) {
    const [first, second] = run % 2 === 0 ? [ours, theirs] : [theirs, ours];
    const samples = [await first(), await second()];
    pairs.push(run % 2 === 0 ? samples : samples.reverse());
  }
  return pairs;
}
