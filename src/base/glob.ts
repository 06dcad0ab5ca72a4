// Shell-style patterns, as cargo takes them for members, packages and targets.

export function isGlob(text: string): boolean {
  return /[*?[\]]/.test(text);
}

export function matchesGlob(name: string, pattern: string): boolean {
  if (pattern === "*") return true;
  // Loaded late: most commands never meet a pattern.
  const picomatch = require("picomatch") as typeof import("picomatch");
  const options = { dot: true, nobrace: true, noextglob: true, nonegate: true, posix: true };
  return picomatch.isMatch(name, pattern, options);
}
