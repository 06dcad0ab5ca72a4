// Installs derrick as a user would, and runs it in a bare sandbox.

import fs from "node:fs";
import path from "node:path";
import { CARGO, exec, Project, ROOT, SYSROOT, tempDir } from "./project.ts";

/** npm needs the machine's own settings to reach its registry. */
const env = process.env;

async function install(spec) {
  const prefix = tempDir();
  await exec(["npm", "install", "--global", "--prefix", prefix, "--prefer-offline", spec], {
    cwd: prefix,
    env,
  });
  return `${prefix}/bin/derrick`;
}

/** The working tree as a repository, without `dist/`, which other tests are running from. */
async function freshClone() {
  const dir = tempDir();
  const files = (
    await exec("git ls-files -z --cached --others --exclude-standard".split(" "), { cwd: ROOT })
  ).stdout.split("\0");
  for (const name of files.filter((file) => file && fs.existsSync(path.join(ROOT, file))))
    fs.cpSync(path.join(ROOT, name), path.join(dir, name));
  await new Project(dir).commit();
  return dir;
}

export async function installFromPack() {
  const dir = await freshClone();
  fs.symlinkSync(path.join(ROOT, "node_modules"), path.join(dir, "node_modules"));
  await exec(["npm", "pack"], { cwd: dir, env });
  return install(
    path.join(
      dir,
      fs.readdirSync(dir).find((name) => name.endsWith(".tgz")),
    ),
  );
}

export async function installFromGit() {
  return install(`git+file://${await freshClone()}`);
}

/** Everything is read-only but `target` and a private /var/tmp. */
export function sandboxed(project, target, argv) {
  const variables = {
    PATH: `${SYSROOT}/bin:/usr/bin:/bin`,
    HOME: "/nonexistent",
    TMPDIR: "/var/tmp",
    CARGO_TARGET_DIR: target,
  };
  return project.exec([
    ...[
      "bwrap",
      "--unshare-all",
      "--clearenv",
      "--ro-bind",
      "/",
      "/",
      "--dev",
      "/dev",
      "--proc",
      "/proc",
      "--tmpfs",
      "/var/tmp",
    ],
    ...["--ro-bind", "/dev/null", CARGO, "--bind", target, target],
    ...Object.entries(variables).flatMap((pair) => ["--setenv", ...pair]),
    ...argv,
  ]);
}
