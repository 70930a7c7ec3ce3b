// drivers/platform/x86/intel/uncore-frequency/. It takes any ratio from 1 to 127, and a minimum above the maximum.
import { CPU_FOLDER } from '../machine.ts';
import {
  type Errno,
  type Driver,
  type Kernel,
  numberUpTo,
  onlineIn,
  parseSwitch,
  plainRule,
  readNumber,
  type Write,
} from './driver.ts';

const UNCORE = `${CPU_FOLDER}/intel_uncore_frequency`;
const RATIO_KHZ = 100_000;
const DIE = `^${UNCORE}/package_(\\d+)_die_(\\d+)/`;
const CLUSTER = `^${UNCORE}/(uncore\\d+)/`;
const ANY_DIE_FILE = new RegExp(DIE);

/** Rounds down to a ratio of seven bits. */
function parseFrequency(text: string): number | undefined {
  const khz = numberUpTo(text, 128 * RATIO_KHZ - 1);
  return khz && khz - (khz % RATIO_KHZ);
}

/** The folders of a package's clusters. Only the TPMI driver has any. */
const clustersOf = (kernel: Kernel, inPackage: number): string[] =>
  kernel
    .list(UNCORE)
    .map((name) => `${UNCORE}/${name}`)
    .filter((folder) => readNumber(kernel, `${folder}/package_id`) === inPackage);

/** A package's file writes through to its clusters, and from then on bounds them. */
function storeDie(kernel: Kernel, { path, text, parts: [inPackage, , limit] }: Write): Errno {
  const khz = parseFrequency(text);
  if (!khz) return 'EINVAL';
  const clusters = clustersOf(kernel, Number(inPackage));
  for (const folder of clusters) kernel.show(`${folder}/${limit}_freq_khz`, khz);
  if (clusters.length > 0) kernel.memory.set(`${path}#bound`, String(khz));
  kernel.show(path, khz);
  return undefined;
}

/** The package's file reads the widest limit of its clusters. */
function storeCluster(kernel: Kernel, { text, parts: [name, limit] }: Write): Errno {
  const folder = `${UNCORE}/${name}`;
  const khz = parseFrequency(text);
  const inPackage = readNumber(kernel, `${folder}/package_id`) ?? 0;
  const root = `${UNCORE}/package_${String(inPackage).padStart(2, '0')}_die_00/${limit}_freq_khz`;
  const widest = limit === 'min' ? Math.min : Math.max;
  const bound = Number(kernel.memory.get(`${root}#bound`) ?? khz);
  if (!khz || widest(khz, bound) !== bound) return 'EINVAL';
  kernel.show(`${folder}/${limit}_freq_khz`, khz);
  const limits = clustersOf(kernel, inPackage).flatMap(
    (one) => readNumber(kernel, `${one}/${limit}_freq_khz`) ?? [],
  );
  kernel.show(root, widest(khz, ...limits));
  return undefined;
}

export const uncore: Driver = {
  rules: [
    { files: new RegExp(`${DIE}(min|max)_freq_khz$`), store: storeDie },
    { files: new RegExp(`${CLUSTER}(min|max)_freq_khz$`), store: storeCluster },
    plainRule(new RegExp(`${CLUSTER}elc_(low|high)_threshold_percent$`), (text) => numberUpTo(text, 100)),
    plainRule(new RegExp(`${CLUSTER}elc_high_threshold_enable$`), parseSwitch),
    plainRule(new RegExp(`${CLUSTER}elc_floor_freq_khz$`), parseFrequency),
  ],

  probes: [
    ['/max_freq_khz', '12700000'],
    ['/min_freq_khz', '100000'],
  ],

  /** Without TPMI the driver needs an online CPU on the die. */
  isOffline(kernel, path) {
    const [, inPackage, die] = ANY_DIE_FILE.exec(path)?.map(Number) ?? [];
    if (inPackage === undefined) return false;
    return onlineIn(kernel, inPackage, die).length === 0 && clustersOf(kernel, inPackage).length === 0;
  },
};
