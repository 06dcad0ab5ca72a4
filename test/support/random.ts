// A seeded source of choices, so that a failing case can be made again from its number.

export class Random {
  constructor(seed) {
    this.state = Math.imul(seed + 1, 0x9e3779b1) >>> 0;
  }

  /** From 0 up to, not including, `limit`. */
  below(limit) {
    this.state = (Math.imul(this.state, 1664525) + 1013904223) >>> 0;
    const mixed = Math.imul(this.state ^ (this.state >>> 15), 0x85ebca6b) >>> 0;
    return Math.floor((mixed / 2 ** 32) * limit);
  }

  chance(probability) {
    return this.below(1000) < probability * 1000;
  }

  pick(items) {
    return items[this.below(items.length)];
  }

  some(items, probability) {
    return items.filter(() => this.chance(probability));
  }
}

/** `count` seeds from DERRICK_SEED on; a variable named `scale` overrides the count. */
export function seeds(count, scale) {
  const first = Number(process.env.DERRICK_SEED ?? 0);
  return Array.from({ length: Number(process.env[scale] ?? count) }, (_, index) => first + index);
}
