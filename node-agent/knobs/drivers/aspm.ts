// The link files and the policy of drivers/pci/pcie/aspm.c. A file forbids a state or allows it; the policy decides.
import { fileBeside } from '../routes/sysfs.ts';
import {
  type Driver,
  type DriverView,
  type File,
  fileAt,
  isChanged,
  type Rules,
  sibling,
  STAGE,
} from './driver.ts';
import { exactly } from './cpufreq-policy.ts';

const DEVICES = 'bus/pci/devices';
const POLICY = 'module/pcie_aspm/parameters/policy';
const L1 = 'l1_aspm';

export const linkFile = (device: string, name: string): File =>
  fileAt(`${DEVICES}/${device}/link/${name}`, { device });

export const busOf = (device: string): string => device.slice(0, device.lastIndexOf(':'));

const statesOf = ({ machine }: DriverView, device: string): readonly string[] =>
  machine.listFolder(`${DEVICES}/${device}/link`);

const nameOf = (key: string): string => key.slice(key.lastIndexOf('/') + 1);

const isSubstate = (name: string): boolean => /^l1_\d/.test(name);

const ownersPolicyHidesAll = (view: DriverView): boolean =>
  view.shown(POLICY) === 'performance' && !isChanged(view, POLICY);

const link: Rules = {
  // Forbidding L1 forbids its substates, and allowing a substate allows L1.
  stage(_view, { key }, text) {
    if (!isSubstate(nameOf(key))) return STAGE.widen;
    return text === '0' ? STAGE.turbo : STAGE.narrow;
  },
  mayBeHidden: ownersPolicyHidesAll,
  // A reset must not guess: allowing a state that the device's driver had forbidden could hang the device.
  guess: (view) =>
    ownersPolicyHidesAll(view)
      ? {
          doubt:
            'the ASPM policy "performance" hid which states the link allowed, so a reset leaves them forbidden',
        }
      : undefined,
  isRequest: true,
  /** The files belong to the link, which all functions on the bus below one port share. */
  copies(view, file) {
    const name = nameOf(file.key);
    const bus = busOf(file.device ?? '');
    const others = view.machine
      .listFolder(DEVICES)
      .filter(
        (device) => device !== file.device && busOf(device) === bus && statesOf(view, device).includes(name),
      );
    return [file, ...others.map((device) => linkFile(device, name))];
  },
  check: (view, _file, text) =>
    text === '1' && view.read(POLICY) === 'performance'
      ? {
          reason: 'WriteIgnored',
          cause: 'the ASPM policy "performance" keeps every link awake',
          remedy: 'set pcie-aspm-policy too',
        }
      : undefined,
  overwrites: (view, file, text) =>
    nameOf(file.key) === L1 && text === '0'
      ? statesOf(view, file.device ?? '')
          .filter(isSubstate)
          .map((name) => sibling(file, name))
      : [],
  deferral(view, { key }) {
    const l1 = fileBeside(key, L1);
    if (isSubstate(nameOf(key)) && view.held(l1) === '0' && view.original(key) === '1') return 'wait';
    if (!isChanged(view, POLICY)) return undefined;
    // Under the owner's policy, a state that read 1 was allowed. One that read 0 may have been forbidden, or only unused.
    return view.original(key) === '1' ? 'carry' : 'interim';
  },
};

const policy: Rules = {
  stage: () => STAGE.mode,
  overwrites: (view) =>
    view.machine
      .listFolder(DEVICES)
      .flatMap((device) => statesOf(view, device).map((name) => linkFile(device, name))),
};

export const aspm: Driver = {
  files: [
    [exactly(`${DEVICES}/[^/]+/link/\\w+`), link],
    [exactly(POLICY), policy],
  ],
};
