// The mistakes in a LatencyScan that the API server can tell. The operator still checks every spec, as CEL reads
// only durations such as 500ms or 1h30m, and knows neither cron nor time zones.
import { LONG_UNIT_PATTERN } from '../common/duration.ts';
import { samplesNeededInCel } from './percentile-rule.ts';
import { newRule, type Rule } from './rules.ts';
import {
  INTERVAL_TOO_LONG,
  LEAST_DURATION,
  needsTest,
  NO_CPU_FOR_LOAD,
  TEST_FIELDS,
  TOO_SHORT,
  WAKEUP_INTERVAL,
} from './scan-parameters.ts';

/** A duration in CEL: `value` may be worked out only where `isReadable` holds. */
interface Operand {
  isReadable: string;
  value: string;
}

function field(path: string, bareUnit: 's' | 'us'): Operand {
  const isBare = `type(self.${path}) == int`;
  return {
    isReadable: `(${isBare} || self.${path}.matches('^([0-9.]+([num]?s|m|h))+$'))`,
    value: `(${isBare} ? duration('%d${bareUnit}'.format([self.${path}])) : duration(self.${path}))`,
  };
}

const constant = (text: string): Operand => ({ isReadable: 'true', value: `duration('${text}')` });

const compare = (a: Operand, operator: string, b: Operand): string =>
  `!${a.isReadable} || !${b.isReadable} || ${a.value} ${operator} ${b.value}`;

const [duration, threshold] = [field('duration', 's'), field('threshold', 'us')];
const [width, window] = [field('width', 'us'), field('window', 'us')];

/** `rule` need hold only where the field at `path` is set. */
function ifSet(path: string, rule: string, message: string): Rule {
  const steps = path.split('.').map((_, index, names) => names.slice(0, index + 1).join('.'));
  return {
    fieldPath: `.${path}`,
    rule: [...steps.map((step) => `!has(self.${step})`), rule].join(' || '),
    message,
  };
}

const word = (text: string): string => `${text}.trim().lowerAscii()`;

const runs = (test: string): string =>
  `(has(self.tests) ? self.tests.exists(t, ${word('t')} == '${test}') : ${String(test === 'firmware')})`;

const LIMITS = ['maxLatency', 'maxNoise', 'maxWakeup', 'wakeupPercentile.max'].map(
  (name) => `limits.${name}`,
);
const interval = field('wakeup.interval', 'us');

/** The API server fills the interval in only where `wakeup` is given. */
const intervalOrDefault: Operand = {
  isReadable: `(!has(self.wakeup) || ${interval.isReadable})`,
  value: `(has(self.wakeup) ? ${interval.value} : ${constant(WAKEUP_INTERVAL.default).value})`,
};

function percentileRule(): Rule {
  const needed = samplesNeededInCel('self.limits.wakeupPercentile.percent');
  // A duration converts to its nanoseconds. Doubles cannot overflow, and are exact up to 30 days.
  const leastNs = `double(${needed}) * double(int(${intervalOrDefault.value}))`;
  const hasEnough = compare({ ...duration, value: `double(int(${duration.value}))` }, '>=', {
    ...intervalOrDefault,
    value: leastNs,
  });
  const message = (least: string): string =>
    `needs more wake-ups than the scan has; raise the duration${least}, or lower the percentage or the wake-up interval`;
  return {
    ...ifSet('limits.wakeupPercentile', hasEnough, message('')),
    messageExpression: `'${message(' to at least %ds')}'.format([int((${leastNs} + 999999999.0) / 1e9)])`,
  };
}

const TEST_RULES: Rule[] = [
  ifSet(
    'tests',
    `self.tests.all(a, self.tests.exists_one(b, ${word('a')} == ${word('b')}))`,
    'must name each test once',
  ),
  ...Object.entries(TEST_FIELDS).map(([path, test]) => ifSet(path, runs(test), needsTest(test))),
  ...LIMITS.flatMap((path) => [
    ifSet(path, compare(field(path, 'us'), '>', constant('0s')), 'must be above 0; try 20us'),
    ifSet(
      path,
      `type(self.${path}) == int || !self.${path}.matches(r'(?i)${LONG_UNIT_PATTERN}')`,
      'is in minutes or more, which would pass any machine; write ms or us',
    ),
  ]),
  ifSet(
    'wakeup.interval',
    `(${compare(interval, '>=', constant(WAKEUP_INTERVAL.least))}) && (${compare(interval, '<=', constant(WAKEUP_INTERVAL.most))})`,
    `must be from ${WAKEUP_INTERVAL.least} to ${WAKEUP_INTERVAL.most} (a bare number is microseconds)`,
  ),
  ifSet('wakeup.interval', compare(interval, '<', duration), INTERVAL_TOO_LONG),
  percentileRule(),
  ifSet(
    'load',
    `${word('self.load')} == 'none' || !has(self.cpus) || type(self.cpus) == int || !self.cpus.matches(r'(?i)^\\s*all\\s*$')`,
    NO_CPU_FOR_LOAD,
  ),
];

export const SCAN_RULES: Rule[] = [
  { fieldPath: '.duration', rule: compare(duration, '>=', constant(LEAST_DURATION)), message: TOO_SHORT },
  {
    fieldPath: '.duration',
    rule: compare(duration, '<=', constant('720h')),
    message: 'must be at most 30 days',
  },
  {
    fieldPath: '.threshold',
    rule: compare(threshold, '>', constant('0s')),
    message: 'must be above 0; try 10us',
  },
  ifSet(
    'width',
    compare(width, '<=', window),
    'does not fit in the window; lower the width or raise the window',
  ),
  {
    fieldPath: '.threshold',
    rule: `!has(self.width) || ${compare(threshold, '<', width)}`,
    message: 'is not below the width; lower it or raise the width (a bare number is microseconds)',
  },
  {
    fieldPath: '.threshold',
    rule: `has(self.width) || ${compare(threshold, '<', window)}`,
    message: 'is not below the window; lower it or raise the window (a bare number is microseconds)',
  },
  {
    fieldPath: '.limits.maxLatency',
    rule: `!has(self.limits) || !has(self.limits.maxLatency) || ${compare(field('limits.maxLatency', 'us'), '>=', threshold)}`,
    message: 'is below the threshold, so gaps between the two would go unseen; lower the threshold too',
  },
  {
    fieldPath: '.schedule',
    rule: String.raw`!has(self.schedule) || self.schedule.matches(r'^\s*(@\w+|\S+(\s+\S+){4})\s*$|:')`,
    message: 'is not a schedule; write minute, hour, day, month and weekday, as in "0 3 * * 0"',
  },
  ...TEST_RULES,
].map(newRule);
