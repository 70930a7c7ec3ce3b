import { readdirSync, readFileSync } from 'node:fs';

/** What the kernel has counted for a process: memory now and at its peak, and CPU time over all threads. */
export function usageOf(pid: number) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  const mib = (field: string) => Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)![1]) / 1024;
  const threads = readdirSync(`/proc/${pid}/task`).map((tid) =>
    readFileSync(`/proc/${pid}/task/${tid}/schedstat`, 'utf8'),
  );
  const cpuMs = threads.reduce((sum, line) => sum + Number(line.split(' ')[0]) / 1e6, 0);
  return { rssMiB: mib('VmRSS'), peakMiB: mib('VmHWM'), cpuMs };
}
