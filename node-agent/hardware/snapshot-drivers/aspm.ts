// drivers/pci/pcie/aspm.c. A file in link/ only forbids a state or allows it; the policy decides what is on.
import { type Errno, choiceIn, type Driver, type Kernel, parseSwitch, recall, words } from './driver.ts';

const DEVICES = 'bus/pci/devices';
const POLICY = 'module/pcie_aspm/parameters/policy';
const POLICIES = ['default', 'performance', 'powersave', 'powersupersave'];
const L1 = 'l1_aspm';
const SUBSTATES = ['l1_1_aspm', 'l1_2_aspm', 'l1_1_pcipm', 'l1_2_pcipm'];
const STATES = ['clkpm', 'l0s_aspm', L1, ...SUBSTATES];

/** The link folders of all functions below one port, which are those on one bus. */
type Link = readonly string[];

const busOf = (device: string): string => device.slice(0, device.lastIndexOf(':'));

function allLinks(kernel: Kernel): Map<string, Link> {
  const links = new Map<string, Link>();
  for (const device of kernel.list(DEVICES)) {
    const folder = `${DEVICES}/${device}/link`;
    if (kernel.list(folder).length > 0)
      links.set(busOf(device), [...(links.get(busOf(device)) ?? []), folder]);
  }
  return links;
}

const policyOf = (kernel: Kernel): string | undefined => choiceIn(kernel.read(POLICY) ?? '');

const statesReading = (kernel: Kernel, link: Link, text: string): string[] =>
  STATES.filter((state) => link.some((folder) => kernel.read(`${folder}/${state}`) === text));

/** What the policy would switch on. A snapshot that does not say the policy is taken to allow everything. */
function wanted(kernel: Kernel, link: Link): string[] {
  const firmware = recall(kernel, `${link[0]}#firmware`, () => statesReading(kernel, link, '1').join(' '));
  const policy = policyOf(kernel);
  if (policy === 'default') return words(firmware);
  if (policy === 'powersave') return STATES.filter((state) => !SUBSTATES.includes(state));
  return policy === 'performance' ? [] : STATES;
}

function forbidden(kernel: Kernel, link: Link): string[] {
  const allowed = wanted(kernel, link);
  const infer = (): string =>
    statesReading(kernel, link, '0')
      .filter((state) => allowed.includes(state))
      .join(' ');
  return words(recall(kernel, `${link[0]}#forbidden`, infer));
}

function configure(kernel: Kernel, link: Link): void {
  const off = forbidden(kernel, link);
  const on = wanted(kernel, link).filter((state) => !off.includes(state));
  for (const state of STATES) {
    const isOn = on.includes(state) && (on.includes(L1) || !SUBSTATES.includes(state));
    for (const folder of link) kernel.show(`${folder}/${state}`, Number(isOn));
  }
}

/** Forbidding L1 forbids its substates, but allowing L1 does not allow them. Allowing a substate allows L1. */
function storeState(kernel: Kernel, link: Link, state: string, text: string): Errno {
  const allows = parseSwitch(text);
  if (allows === undefined) return 'EINVAL';
  const before = forbidden(kernel, link);
  const after = allows
    ? before.filter((one) => one !== state && !(one === L1 && SUBSTATES.includes(state)))
    : [...new Set([...before, state, ...(state === L1 ? SUBSTATES : [])])];
  kernel.memory.set(`${link[0]}#forbidden`, after.join(' '));
  configure(kernel, link);
  return undefined;
}

function storePolicy(kernel: Kernel, policy: string): Errno {
  if (!POLICIES.includes(policy)) return 'EINVAL';
  const links = [...allLinks(kernel).values()];
  for (const link of links) forbidden(kernel, link);
  kernel.show(POLICY, POLICIES.map((one) => (one === policy ? `[${one}]` : one)).join(' '));
  for (const link of links) configure(kernel, link);
  return undefined;
}

export const aspm: Driver = {
  rules: [
    { files: new RegExp(`^${POLICY}$`), store: (kernel, { text }) => storePolicy(kernel, text) },
    {
      files: new RegExp(`^${DEVICES}/([^/]+)/link/(${STATES.join('|')})$`),
      store: (kernel, { text, parts: [device = '', state = ''] }) =>
        storeState(kernel, allLinks(kernel).get(busOf(device)) ?? [], state, text),
    },
  ],

  probes: [
    [POLICY, 'powersupersave'],
    [POLICY, 'default'],
  ],

  /** If a link's functions disagree on a state, someone edited the snapshot to switch that state off. */
  completeEdits(kernel) {
    for (const link of allLinks(kernel).values()) {
      const on = statesReading(kernel, link, '1');
      for (const state of statesReading(kernel, link, '0'))
        if (on.includes(state)) storeState(kernel, link, state, '0');
    }
  },
};
