// Preloaded into a scan, this makes it draw the same rests between its widths each time.
const childProcess = require('node:child_process');
const crypto = require('node:crypto');
const { syncBuiltinESMExports } = require('node:module');

const { spawn } = childProcess;
// The scan's own process draws them, and inherits neither flags nor NODE_OPTIONS. V8's flag seeds Math.random.
childProcess.spawn = (program, args, options) =>
  spawn(
    program,
    program === process.execPath ? ['--random-seed=1', '--require', __filename, ...args] : args,
    options,
  );
crypto.randomInt = (limit) => Math.floor(Math.random() * limit);
syncBuiltinESMExports();
