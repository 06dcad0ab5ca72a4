// Writes to a standard stream.

import fs from "node:fs";
import { errorCode } from "../base/errors.ts";

/** Synchronous, so that derrick's lines and its children's keep their order. */
export function writeAll(fd: number, text: string): void {
  const bytes = Buffer.from(text);
  for (let done = 0; done < bytes.length; ) {
    try {
      done += fs.writeSync(fd, bytes, done);
    } catch (error) {
      // A reader that has gone, such as `head`, is no reason to stop a build.
      if (errorCode(error) !== "EAGAIN") return;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
    }
  }
}
