// Runs around every test file.

import { afterAll } from "vitest";
import { removeTempDirs } from "./project.ts";

afterAll(removeTempDirs);
