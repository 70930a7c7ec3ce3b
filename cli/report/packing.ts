// A fleet's results in little memory. Whole, those of 5,000 large nodes would take gigabytes.
import { brotliCompressSync, brotliDecompressSync, constants } from 'node:zlib';
import type { ScanResult } from '../../crds/scan-result.ts';
import type { NodeResult } from './fleet.ts';

const FAST = { params: { [constants.BROTLI_PARAM_QUALITY]: 1 } };

/** What ranking and the tables read. One CPU stays, since it tells whether any was watched. */
function abridge(result: ScanResult): ScanResult {
  const { verdict, reason, worst, worstNs, engine, resolutionNs, maxLatencyNs, smiCount, machine } = result;
  return {
    ...{ verdict, reason, worst, worstNs, engine, resolutionNs, maxLatencyNs, smiCount, machine },
    cpus: result.cpus.filter(({ observedNs }) => observedNs > 0).slice(0, 1),
    gaps: [],
    gapsOmitted: 0,
    tests: result.tests.map((test) => ({ ...test, cpus: [], histogram: [], problems: undefined })),
  };
}

export function pack(result: ScanResult): Pick<NodeResult, 'result' | 'packed'> {
  // A copy, since zlib gives a view of a larger buffer.
  return {
    result: abridge(result),
    packed: new Uint8Array(brotliCompressSync(JSON.stringify(result), FAST)),
  };
}

export const wholeResult = ({ result, packed }: NodeResult): ScanResult =>
  packed ? (JSON.parse(brotliDecompressSync(packed).toString()) as ScanResult) : result;
