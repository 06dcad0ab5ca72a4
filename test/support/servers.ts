// Real servers on loopback, each ended with its test.

import fs from "node:fs";
import net from "node:net";
import { onTestFinished } from "vitest";
import { baseEnv, freePort, start, tempDir, until, writeFiles } from "./project.ts";

async function serve(argv, port) {
  const { child, done } = start(argv, {
    code: null,
    env: { ...baseEnv(), PATH: `${process.env.PATH}:/usr/sbin` },
  });
  onTestFinished(async () => {
    child.kill();
    await done;
  });
  const answers = () =>
    new Promise((resolve) => {
      const socket = net
        .connect(port, "127.0.0.1", () => resolve(socket.end()))
        .on("error", () => resolve(false));
    });
  await until(answers, argv[0]);
}

/** Serves `root`, and takes PUT by WebDAV. With a token, it wants that on every request. */
export async function nginx(root = tempDir(), token = undefined) {
  const [port, dir] = [await freePort(), tempDir()];
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (kind) => `${kind}_temp_path ${dir}/${kind};`,
  );
  writeFiles(dir, {
    "nginx.conf": `daemon off; master_process off; pid ${dir}/pid; error_log ${dir}/errors; events {}
      http { access_log ${dir}/access; ${temporary.join(" ")} client_max_body_size 0; keepalive_requests 100000;
        server { listen 127.0.0.1:${port}; root ${root}; dav_methods PUT; create_full_put_path on;
          ${token ? `if ($http_authorization != "Bearer ${token}") { return 401; }` : ""} } }`,
  });
  await serve(["nginx", "-e", `${dir}/errors`, "-c", `${dir}/nginx.conf`], port);
  return { url: `http://127.0.0.1:${port}`, root, log: () => fs.readFileSync(`${dir}/access`, "utf8") };
}

/** Gives its host and port. */
export async function dockerRegistry() {
  const [port, dir] = [await freePort(), tempDir()];
  writeFiles(dir, {
    "config.yml": `version: 0.1\nlog: {level: error}\nstorage: {filesystem: {rootdirectory: ${dir}/data}}\nhttp: {addr: "127.0.0.1:${port}"}\n`,
  });
  await serve(["docker-registry", "serve", `${dir}/config.yml`], port);
  return `127.0.0.1:${port}`;
}
