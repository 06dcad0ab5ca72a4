// SHA-256, the only digest in the project.

import { hash } from "node:crypto";

export function sha256(data: string | Uint8Array): string {
  return hash("sha256", data);
}

/** Digest of a JSON value. Callers build their objects in a fixed key order. */
export function digestOf(value: unknown): string {
  return sha256(JSON.stringify(value));
}

export function shortDigestOf(value: unknown): string {
  return digestOf(value).slice(0, 16);
}

export function isDigest(text: unknown): text is string {
  return typeof text === "string" && /^[0-9a-f]{64}$/.test(text);
}
