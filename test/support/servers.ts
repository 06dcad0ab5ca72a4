// Servers that end with their test.

import { onTestFinished } from "vitest";
import { serve, startNginx } from "./daemons.ts";
import { freePort, tempDir, writeFiles } from "./project.ts";

export async function nginx(root = undefined, token = undefined) {
  const server = await startNginx(root, token);
  onTestFinished(server.stop);
  return server;
}

/** Gives its host and port. */
export async function dockerRegistry() {
  const [port, dir] = [await freePort(), tempDir()];
  writeFiles(dir, {
    "config.yml": `version: 0.1\nlog: {level: error}\nstorage: {filesystem: {rootdirectory: ${dir}/data}}\nhttp: {addr: "127.0.0.1:${port}"}\n`,
  });
  onTestFinished(await serve(["docker-registry", "serve", `${dir}/config.yml`], port));
  return `127.0.0.1:${port}`;
}
