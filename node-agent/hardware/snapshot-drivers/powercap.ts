// drivers/powercap/intel_rapl_common.c. The powercap class turns each of a driver's errors into ENODATA.
import { accessCpu, type Cpu } from '../topology.ts';
import { type Driver, type Kernel, onlineIn, parseNumber } from './driver.ts';

const ZONE = '^(class/powercap/intel-rapl(-mmio)?:\\d+)/';
const ANY_FILE = new RegExp(ZONE);
const POWER_UNIT = 0x606;
const POWER_LIMIT = 0x610;
const LOCK = 1n << 63n;
const EIGHTHS = 3n;

/** Undefined for a zone that is no package, such as psys. */
function cpusOf(kernel: Kernel, zone: string): Cpu[] | undefined {
  const [, inPackage, die] = /^package-(\d+)(?:-die-(\d+))?$/.exec(kernel.read(`${zone}/name`) ?? '') ?? [];
  return inPackage === undefined ? undefined : onlineIn(kernel, Number(inPackage), Number(die));
}

export const powercap: Driver = {
  rules: [
    {
      files: new RegExp(`${ZONE}constraint_\\d_power_limit_uw$`),
      store(kernel, { path, text, parts: [zone = '', mmio] }) {
        const microwatts = parseNumber(text);
        if (microwatts === undefined) return 'EINVAL';
        const cpu = accessCpu(cpusOf(kernel, zone) ?? []);
        const register = (address: number): bigint | undefined => cpu && kernel.msr(cpu.id, address);
        // The limits in MMIO are a second pair, with a lock of their own.
        if (!mmio && (register(POWER_LIMIT) ?? 0n) & LOCK) return 'ENODATA';
        const unit = Math.floor(1e6 / 2 ** Number((register(POWER_UNIT) ?? EIGHTHS) & 0xfn));
        kernel.show(path, (Math.floor(microwatts / unit) % 0x8000) * unit);
        return undefined;
      },
    },
  ],

  isOffline(kernel, path) {
    const zone = ANY_FILE.exec(path)?.[1];
    return zone !== undefined && cpusOf(kernel, zone)?.length === 0;
  },
};
