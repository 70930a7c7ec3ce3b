// Runs in the guest: carries out the host's requests, a JSON object a line, over a virtio serial port.
import { spawn } from 'node:child_process';
import { createReadStream, openSync, readdirSync, writeFileSync } from 'node:fs';
import { constants } from 'node:os';
import { createInterface } from 'node:readline';

const port = openSync(`/dev/${readdirSync('/sys/class/virtio-ports')[0]}`, 'r+');
const send = (message) => writeFileSync(port, `${JSON.stringify(message)}\n`);
const children = new Map();

function start({ id, command, input }) {
  const child = spawn('/bin/bash', ['-c', command], { detached: true });
  children.set(id, child);
  child.stdin.on('error', () => {}).end(Buffer.from(input ?? '', 'base64'));
  child.stdout.setEncoding('utf8').on('data', (stdout) => send({ id, stdout }));
  child.stderr.setEncoding('utf8').on('data', (stderr) => send({ id, stderr }));
  child.once('spawn', () => send({ id, pid: child.pid }));
  child.once('error', (error) => send({ id, stderr: error.message, code: 127 }));
  child.once('exit', (status, signal) => {
    const finish = () => children.delete(id) && send({ id, code: status ?? 128 + constants.signals[signal] });
    child.once('close', finish);
    // What it left running in the background may hold its output open for ever.
    setTimeout(() => setImmediate(finish), 1000);
  });
}

function kill({ id, signal, group }) {
  const pid = children.get(id)?.pid;
  try {
    if (pid) process.kill(group ? -pid : pid, signal);
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}

const actions = { start, kill, ping: ({ id }) => send({ id, code: 0 }) };
createInterface({ input: createReadStream('', { fd: port }) }).on('line', (line) => {
  const request = JSON.parse(line);
  actions[request.action](request);
});
send({ ready: true });
