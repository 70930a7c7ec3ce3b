// Runs in the guest: an HTTP proxy on the given port, through which the host's Prometheus reaches the pods.
import { createServer, get } from 'node:http';

createServer((request, response) => {
  get(request.url, { agent: false }, (answer) =>
    answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
  ).on('error', () => response.destroy());
}).listen(Number(process.argv[2]));
