// Container images, read by skopeo and umoci and run with nothing but their own files.

import fs from "node:fs";
import { expect, test } from "vitest";
import { nix, sampleProject } from "../support/nix.ts";
import { app, HOST, project, tempDir } from "../support/project.ts";
import { dockerRegistry } from "../support/servers.ts";
import { AARCH64, CROSS, NIX } from "../support/toolchains.ts";

const skopeo = async (p, ...args) => (await p.exec(["skopeo", "--insecure-policy", ...args])).stdout;
const inspect = async (p, image, ...flags) => JSON.parse(await skopeo(p, "inspect", ...flags, image));

async function unpack(p, image) {
  const bundle = `${tempDir()}/bundle`;
  await p.exec(["umoci", "unpack", "--rootless", "--image", image, bundle]);
  return {
    root: `${bundle}/rootfs`,
    process: JSON.parse(fs.readFileSync(`${bundle}/config.json`, "utf8")).process,
  };
}

async function runIn(p, image) {
  const { root, process } = await unpack(p, image);
  return (await p.exec(["bwrap", "--clearenv", "--bind", root, "/", ...process.args])).stdout;
}

test("a two-architecture image survives a registry, and a code change is one layer", async () => {
  const { p } = await sampleProject(CROSS);
  const reference = `${await dockerRegistry()}/app:1`;
  const make = `image --out image --target ${HOST} --target ${AARCH64}`;
  await p.derrick(
    `${make} --push ${reference} --push-arg=--dest-tls-verify=false --push-arg=--insecure-policy`,
  );
  const pull = (architecture) =>
    skopeo(
      p,
      "--override-arch",
      architecture,
      "copy",
      "--src-tls-verify=false",
      `docker://${reference}`,
      `oci:../${architecture}:1`,
    );
  await pull("amd64");
  await pull("arm64");
  expect(await runIn(p, "../amd64:1")).toBe("42\n");
  const { root, process } = await unpack(p, "../arm64:1");
  expect((await p.exec(["qemu-aarch64", "-L", root, root + process.args[0]])).stdout).toBe("42\n");

  const layers = async (checkout) =>
    Promise.all(
      ["amd64", "arm64"].map(
        async (architecture) =>
          (await inspect(checkout, "oci:image", "--override-arch", architecture)).Layers,
      ),
    );
  const before = await layers(p);
  const again = p.checkout({ DERRICK_CACHE_DIR: tempDir() }).write({ image: null });
  await again.derrick(make);
  expect(again.read("image/index.json")).toBe(p.read("image/index.json"));
  await p.edit("src/main.rs", "+", "-").derrick(make);
  expect(
    (await layers(p)).map((now, index) => now.map((layer, position) => layer === before[index][position])),
  ).toEqual(Array(2).fill([true, true, false]));
});

test("settings, a base image, and an archive for docker load", async () => {
  const base = project({
    ...app(),
    "derrick.toml":
      '[image]\nenv = { KEPT = "base", BOTH = "base", PATH = "/bin" }\ncmd = ["old"]\nlabels.from = "base"',
  });
  await base.derrick("image --out image --tag v1");
  const p = project({
    ...app('println!("{}", std::fs::read_to_string("/srv/static/page").unwrap())'),
    "static/page": "page",
    "derrick.toml": `[image]\nbase = "${base.path("image")}:v1"\nuser = "web"\nworkdir = "/srv"\nca-certificates = true\nports = [8080, "53/udp"]
      env = { BOTH = "ours" }\nlabels = { org.example.note = "<\\"$x>" }\nfiles = { "/srv/static" = "static" }`,
  });
  await p.derrick("image --out image --archive app.tar");
  const { config, rootfs } = await inspect(p, "docker-archive:app.tar", "--config");
  expect(config).toEqual({
    User: "web",
    WorkingDir: "/srv",
    Entrypoint: ["/usr/local/bin/app"],
    Env: ["PATH=/bin", "BOTH=ours", "KEPT=base", "SSL_CERT_FILE=/etc/ssl/certs/ca-certificates.crt"],
    ExposedPorts: { "8080/tcp": {}, "53/udp": {} },
    Labels: { from: "base", "org.example.note": '<"$x>' },
  });
  expect(rootfs.diff_ids, "the base has the libraries").toHaveLength(5);
  expect(await runIn(p, "image:latest")).toBe("page\n");
  const { root } = await unpack(p, "image:latest");
  expect(fs.readFileSync(`${root}/etc/passwd`, "utf8")).toContain("web:x:65532:65532");
  expect(await p.failure("image --out static")).toContain("holds other files");
  expect(await p.write({ "derrick.toml": "[image]\nports = [70000]" }).failure("image --out image")).toMatch(
    /not a port\n --> .*derrick.toml:2/,
  );
});

test("with --nix, the layers are the package's closure", async () => {
  const p = project(
    {
      ...app('print!("{}", std::fs::read_to_string(env!("DATA")).unwrap())'),
      "derrick.toml": '[nix]\narguments = "args.nix"',
      "args.nix": '{ crateOverrides.app = _: { DATA = builtins.toFile "data" "from the store"; }; }',
    },
    NIX,
  );
  await p.derrick("image --nix --out image");
  expect(await runIn(p, "image:latest")).toBe("from the store");
  const { root } = await unpack(p, "image:latest");
  const closure = (
    await nix(p, ["nix-store", "--query", "--requisites", fs.readlinkSync(`${root}/usr/local/bin/app`)])
  ).stdout
    .trim()
    .split("\n");
  expect(fs.readdirSync(`${root}/nix/store`).map((name) => `/nix/store/${name}`)).toEqual(closure.sort());
});
