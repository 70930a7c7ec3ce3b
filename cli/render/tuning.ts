// Tuning results for people.
import type {
  OwedRestore,
  ProfileReport,
  SettingReport,
  TuningReport,
  ValueGroup,
} from '../../crds/tuning-report.ts';
import { counted } from '../../common/wording.ts';
import { table } from '../output.ts';

/** "CPUs 2-5", "package 0", "0000:3b:00.0" */
export function describeWhere({
  cpus,
  packages,
  devices,
}: Pick<ValueGroup, 'cpus' | 'packages' | 'devices'>): string {
  if (devices) return devices.join(', ');
  const [noun, ids = ''] = packages === undefined ? ['CPU', cpus] : ['package', packages];
  return `${noun}${/[,-]/.test(ids) ? 's' : ''} ${ids}`;
}

/** What a reader must know before trusting the values. */
export function cautions({
  simulated,
  virtualMachine,
}: Pick<TuningReport, 'simulated' | 'virtualMachine'>): string[] {
  return [
    ...(simulated ? ['Simulated: these are the registers of a snapshot, not of this machine.'] : []),
    ...(virtualMachine ? ['Virtual machine: a register may read back as written and still do nothing.'] : []),
  ];
}

function settingRows({ knob, state, values, omittedValues }: SettingReport): string[][] {
  if (values.length === 0) return [[knob, '-', '-', '-', '-', state]];
  const rows = values.map((row) => [
    knob,
    describeWhere(row),
    row.default ?? '-',
    row.wanted,
    row.actual ?? '-',
    state,
  ]);
  return omittedValues ? [...rows, [knob, `and ${counted(omittedValues, 'more row')}`]] : rows;
}

/** The table of values, and under it what each setting has to say, unless `said` has it already. */
export function renderSettings(settings: readonly SettingReport[], indent: string, said = ''): string[] {
  if (settings.length === 0) return [];
  const head = ['KNOB', 'WHERE', 'BEFORE', 'WANTED', 'NOW', 'STATE'];
  const notes = settings.flatMap(({ knob, message }) => (message === undefined ? [] : `${knob}: ${message}`));
  return [
    table([head, ...settings.flatMap(settingRows)], indent),
    ...notes.filter((note) => !said.includes(note)).map((note) => indent + note),
  ];
}

function renderProfile({ name, phase, message, settings }: ProfileReport): string {
  return [`NodeTuning ${name}: ${phase}. ${message}`, ...renderSettings(settings, '  ', message)].join('\n');
}

export function renderOwed(owed: readonly OwedRestore[]): string[] {
  const rows = owed.map(
    (row) => `  ${row.knob === '*' ? '' : `${row.knob} on ${describeWhere(row)}: `}${row.message}`,
  );
  return rows.length > 0 ? ['Defaults not yet restored:', ...rows] : [];
}

export function renderTuningReport(report: TuningReport): string {
  const unsaid = report.owed.filter(
    ({ message }) => !report.profiles.some((profile) => profile.message === message),
  );
  const blocks = [
    cautions(report).join('\n'),
    ...report.profiles.map(renderProfile),
    renderOwed(unsaid).join('\n'),
  ];
  return blocks.filter(Boolean).join('\n\n');
}

export function renderRollback(report: TuningReport, cause: string): string {
  const back = renderTuningReport({ ...report, simulated: false, virtualMachine: false });
  const isDone = [
    ...report.owed.map(({ state }) => state),
    ...report.profiles.map(({ phase }) => phase),
  ].every((state) => state !== 'Failed' && state !== 'Conflict');
  const head = `\n${isDone ? 'Rolled back' : 'Tried to roll back'} to the settings from before this command, as ${cause}.`;
  return back === '' ? head : `${head}\n\n${back}`;
}
