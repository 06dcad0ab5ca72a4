// Starts real servers on loopback.

import fs from "node:fs";
import net from "node:net";
import { baseEnv, freePort, start, tempDir, until, writeFiles } from "./project.ts";

/** Gives a function that stops it. */
export async function serve(argv, port) {
  const { child, done } = start(argv, {
    code: null,
    env: { ...baseEnv(), PATH: `${process.env.PATH}:/usr/sbin` },
  });
  const stop = async () => {
    child.kill();
    await done;
  };
  const answers = () =>
    new Promise((resolve) => {
      const socket = net
        .connect(port, "127.0.0.1", () => resolve(socket.end()))
        .on("error", () => resolve(false));
    });
  await until(answers, argv[0]).catch(async (error) => {
    await stop();
    throw error;
  });
  return stop;
}

/** Serves `root`, and takes PUT by WebDAV. With a token, it wants that on every request. */
export async function startNginx(root = tempDir(), token = undefined) {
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
  const stop = await serve(["nginx", "-e", `${dir}/errors`, "-c", `${dir}/nginx.conf`], port);
  return { url: `http://127.0.0.1:${port}`, root, stop, log: () => fs.readFileSync(`${dir}/access`, "utf8") };
}
