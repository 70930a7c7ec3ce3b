// What `quietnode doctor` says about tuning. It writes no register and no journal.
import { accessSync, constants, existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { counted, firstFew } from '../../common/wording.ts';
import { attempt, KnobError } from '../hardware/failure.ts';
import { describeProcessor, isVirtual, writeRefusal } from '../hardware/machine.ts';
import { isOpenToOthers } from '../hardware/state-dir.ts';
import { idsOf, accessCpu } from '../hardware/topology.ts';
import type { KnobInfo } from '../knobs/list.ts';
import { locate, type View } from '../knobs/locate.ts';
import { readLocation } from '../knobs/location.ts';
import { nameIds } from '../knobs/selection.ts';
import type { ManualTuner } from '../tuning/manual.ts';
import { loadJournal } from '../tuning/journal/session.ts';
import { type Check, explained, fail, ok, warn } from './check.ts';

const TIME_STAMP_COUNTER = 0x10;

/** A read that faults on the register still proves that the driver works and access is allowed. */
function access(name: string, read: () => unknown, detail: string): Check {
  const result = attempt(read);
  return result instanceof KnobError && result.reason !== 'Unsupported'
    ? explained(name, 'warning', result)
    : ok(name, detail);
}

function checkProcessor({ catalogue, topology }: View): Check[] {
  const { machine } = catalogue;
  const packages = new Set(topology.online.map(({ position }) => position?.package)).size;
  const summary = `${describeProcessor(machine.identity())}, ${counted(topology.online.length, 'CPU')} online in ${counted(packages, 'package')}`;
  const variants = [...catalogue.definitions.byName.keys()].flatMap((name) => {
    const found = attempt(() => catalogue.variants(name));
    return found instanceof KnobError ? [] : found;
  });
  const isKnown = variants.some(({ groups }) => groups.every(({ families }) => families));
  const isolated = topology.cpus.filter((cpu) => cpu.isolated);
  return [
    isKnown
      ? ok('processor', summary)
      : warn(
          'processor',
          `${summary}, which no definition names`,
          'Use the knobs that sysfs and CPUID offer, or add definitions for it.',
        ),
    ok('isolated CPUs', isolated.length > 0 ? nameIds('CPU', idsOf(isolated)) : 'none'),
    ...(isVirtual(machine)
      ? [
          warn(
            'real registers',
            'this is a virtual machine, where a register may read back and still do nothing',
            'Tune the host instead.',
          ),
        ]
      : []),
  ];
}

function checkAccess({ catalogue: { machine }, topology }: View): Check[] {
  const cpu = accessCpu(topology.cpus)?.id ?? 0;
  const device = machine.pciDevices()[0];
  const reads = access('MSR reads', () => machine.readMsr(cpu, TIME_STAMP_COUNTER), 'the msr driver answers');
  const barrier = writeRefusal(machine, 'msr');
  return [
    reads,
    ...(barrier ? [explained('register writes', 'warning', barrier)] : []),
    ...(!barrier && reads.status === 'ok'
      ? [ok('register writes', 'the kernel allows them; the first MSR write taints it')]
      : []),
    access('CPUID', () => machine.cpuid(cpu, 0, 0), 'the cpuid driver answers'),
    device
      ? access('PCI config space', () => machine.readPci(device.address, 0x40), 'readable')
      : ok('PCI config space', 'there is no PCI device'),
  ];
}

function isLocked(view: View, name: string): boolean {
  return (
    attempt(() => {
      const parts = locate(view, view.catalogue.variants(name), {
        cpus: 'housekeeping',
        optional: true,
      }).targets.flatMap((target) => target.parts);
      return parts.some(
        ({ location, lock }) => lock !== 0n && readLocation(view.catalogue.machine, location) & lock,
      );
    }) === true
  );
}

function checkKnobs(view: View, knobs: readonly KnobInfo[]): Check[] {
  const usable = knobs.filter(({ problem }) => !problem);
  const bySysfs = usable.filter(({ route }) => route === 'sysfs').length;
  const summary = `${usable.length} of ${knobs.length} can be read, ${bySysfs} through the kernel's drivers`;
  const locked = usable
    .filter(({ name, writable }) => writable && isLocked(view, name))
    .map(({ name }) => name);
  const errors = view.catalogue.definitions.problems.filter(({ severity }) => severity === 'error');
  const broken = firstFew(errors.map(({ file, line }) => `${file}:${line}`));
  return [
    errors.length > 0
      ? fail('definitions', `not loaded: ${broken}`, 'Run "quietnode definitions check" on their folder.')
      : ok('definitions', `${counted(view.catalogue.definitions.knobs.length, 'file')} loaded`),
    usable.length === knobs.length
      ? ok('knobs', summary)
      : warn('knobs', summary, '"quietnode knobs" says why for each of the others.'),
    locked.length > 0
      ? warn(
          'firmware locks',
          `firmware has locked ${firstFew(locked)}`,
          'Unlock or set them in the BIOS setup.',
        )
      : ok('firmware locks', 'none seen'),
  ];
}

function canCreateIn(folder: string): boolean {
  if (!existsSync(folder)) return canCreateIn(dirname(folder));
  try {
    accessSync(folder, constants.W_OK | constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

function checkJournal({ catalogue, store }: ManualTuner): Check {
  const journal = attempt(() => loadJournal(store, catalogue.machine.bootId(), catalogue.machine));
  if (journal instanceof KnobError) return explained('journal', 'failed', journal);
  if (!canCreateIn(dirname(resolve(store.name))))
    return fail(
      'journal',
      `${store.name} cannot be written, so no knob can be set`,
      'Run as its owner, or name another --state-dir.',
    );
  const defaults = journal.defaults.all();
  const names = (entries: typeof defaults): string => firstFew([...new Set(entries.map(({ knob }) => knob))]);
  const owed = defaults.filter(({ location, mask }) => mask & ~journal.holds.bitsAt(location).mask);
  if (owed.length > 0)
    return warn(
      'journal',
      `the defaults of ${names(owed)} are not yet restored`,
      'Bring their CPUs online, and run "quietnode reset" if no agent runs.',
    );
  return ok(
    'journal',
    defaults.length > 0
      ? `${store.name} holds the defaults of ${names(defaults)}`
      : `no knob is changed; defaults go to ${store.name}`,
  );
}

function checkStateDir({ store }: ManualTuner): Check[] {
  const folder = dirname(resolve(store.name));
  if (!existsSync(folder) || !isOpenToOthers(folder)) return [];
  const detail = `other users can open ${folder}, and block tuning with its lock`;
  return [warn('state folder', detail, 'Give it mode 0700, or name a --state-dir that nothing else uses.')];
}

export function tuningChecks(knobs: ManualTuner): Check[] {
  const view = knobs.view();
  return [
    ...checkProcessor(view),
    ...checkAccess(view),
    ...checkKnobs(view, knobs.list()),
    checkJournal(knobs),
    ...checkStateDir(knobs),
  ];
}
