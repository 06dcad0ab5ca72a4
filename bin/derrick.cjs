#!/usr/bin/env node
require("../dist/derrick.cjs").main(process.argv.slice(2));
