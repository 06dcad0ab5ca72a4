// Real projects for aarch64, under qemu.

import { expect, test } from "vitest";
import { corpusProject, expectWorks } from "../support/corpus.ts";
import { expectSameGraph } from "../support/oracle.ts";
import { HOST } from "../support/project.ts";
import { AARCH64, CROSS, NIX, QEMU } from "../support/toolchains.ts";

test.each(["ripgrep", "service"])("%s cross-builds, locally and in the Nix sandbox", async (name) => {
  const p = await corpusProject(name, { ...CROSS, ...NIX });
  for (const command of ["build", "build --release", "test"])
    await expectSameGraph(p, `${command} --target ${AARCH64}`);
  for (const backEnd of ["", "--nix"]) {
    await p.write({ target: null }).derrick(`build --target ${AARCH64} ${backEnd}`);
    await expectWorks(p, name, `target/${AARCH64}/debug`, QEMU);
  }
});

test("the service's tests pass under qemu, and its host units serve another target", async () => {
  const p = await corpusProject("service", CROSS);
  expect((await p.derrick(`test --target ${AARCH64}`)).stdout).toContain("test zlib_is_linked ... ok");
  await p.derrick(`build --target ${HOST}`);
  const onHost = JSON.parse((await p.derrick("explain --json")).stdout).filter(
    ({ title }) => !title.endsWith(`for ${HOST}`),
  );
  expect(onHost.length).toBeGreaterThan(10);
  expect(onHost.filter(({ outcome }) => outcome !== "fresh")).toEqual([]);
});
