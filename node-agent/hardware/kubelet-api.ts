// One call of the kubelet's pod-resources API. A single unary call needs no gRPC stack in the agent's memory.
import { once } from 'node:events';
import { connect as connectHttp2, type IncomingHttpHeaders } from 'node:http2';
import { connect } from 'node:net';
import { BinaryReader, WireType } from '@bufbuild/protobuf/wire';
import * as z from 'zod';
import { MAX_ID } from '../../common/id-list.ts';

const METHOD = '/v1.PodResourcesLister/GetAllocatableResources';
/** `repeated int64 cpu_ids` in AllocatableResourcesResponse. */
const CPU_IDS_FIELD = 2;
/** A gRPC message starts with a byte that says whether it is compressed, and four of length. */
const PREFIX_BYTES = 5;
const MAX_BYTES = 16 << 20;

const cpuIds = z.array(z.int().min(0).max(MAX_ID));

function decodeCpuIds(body: Buffer): number[] {
  if (body.length < PREFIX_BYTES || body[0] !== 0 || body.readUInt32BE(1) !== body.length - PREFIX_BYTES)
    throw new Error('its answer is not one whole gRPC message');
  const reader = new BinaryReader(body.subarray(PREFIX_BYTES));
  const ids: number[] = [];
  while (reader.pos < reader.len) {
    const [field, type] = reader.tag();
    if (field !== CPU_IDS_FIELD) reader.skip(type, field);
    else if (type !== WireType.LengthDelimited) ids.push(Number(reader.int64()));
    else
      for (const packed = new BinaryReader(reader.bytes()); packed.pos < packed.len;)
        ids.push(Number(packed.int64()));
  }
  const checked = cpuIds.safeParse(ids);
  if (!checked.success) throw new Error('its answer names a CPU that cannot exist');
  return checked.data;
}

/** The CPUs that the kubelet may give to pods exclusively, in use or not. Throws if it does not answer in time. */
export async function askAllocatable(socket: string, deadlineMs: number): Promise<number[]> {
  const connection = connect(socket);
  const session = connectHttp2('http://localhost', { createConnection: () => connection });
  // The request reports the same error, and an unhandled one here would end the process.
  session.on('error', () => undefined);
  try {
    const request = session.request(
      { ':method': 'POST', ':path': METHOD, 'content-type': 'application/grpc', te: 'trailers' },
      { signal: AbortSignal.timeout(deadlineMs) },
    );
    // A refusal comes in the headers, and any other status in the trailers.
    let headers: IncomingHttpHeaders = {};
    let body = Buffer.alloc(0);
    const note = (more: IncomingHttpHeaders): void => void (headers = { ...headers, ...more });
    request.on('response', note).on('trailers', note);
    request.on('data', (chunk: Buffer) => {
      body = Buffer.concat([body, chunk]);
      if (body.length > MAX_BYTES) request.destroy(new Error('its answer is too long'));
    });
    await once(request.end(Buffer.alloc(PREFIX_BYTES)), 'close');
    if (headers['grpc-status'] !== '0')
      throw new Error(String(headers['grpc-message'] ?? 'it gave no answer'));
    return decodeCpuIds(body);
  } finally {
    session.destroy();
    connection.destroy();
  }
}
