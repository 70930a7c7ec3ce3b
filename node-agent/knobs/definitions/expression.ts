// The C integer expressions of definition files. They are parsed and interpreted, never run as code.
import jsep from 'jsep';
import { InputError, messageOf } from '../../../common/errors.ts';

export type Variables = Readonly<Record<string, bigint>>;
export type Expression = (variables: Variables) => bigint;

const MAX_LENGTH = 1000;
const truth = (isTrue: boolean): bigint => (isTrue ? 1n : 0n);

const BINARY = new Map<string, (a: bigint, b: bigint) => bigint>([
  ['+', (a, b) => a + b],
  ['-', (a, b) => a - b],
  ['*', (a, b) => a * b],
  ['/', (a, b) => (b === 0n ? 0n : a / b)],
  ['%', (a, b) => (b === 0n ? 0n : a % b)],
  ['<<', (a, b) => a << (b > 64n ? 64n : b)],
  ['>>', (a, b) => a >> b],
  ['&', (a, b) => a & b],
  ['|', (a, b) => a | b],
  ['^', (a, b) => a ^ b],
  ['==', (a, b) => truth(a === b)],
  ['!=', (a, b) => truth(a !== b)],
  ['<', (a, b) => truth(a < b)],
  ['<=', (a, b) => truth(a <= b)],
  ['>', (a, b) => truth(a > b)],
  ['>=', (a, b) => truth(a >= b)],
  ['&&', (a, b) => truth(a !== 0n && b !== 0n)],
  ['||', (a, b) => truth(a !== 0n || b !== 0n)],
]);

const UNARY = new Map<string, (a: bigint) => bigint>([
  ['+', (a) => a],
  ['-', (a) => -a],
  ['~', (a) => ~a],
  ['!', (a) => truth(a === 0n)],
]);

interface Dialect {
  variables: readonly string[];
  bits: number;
  /** Set for constants: refuse what C leaves undefined, a division by zero or a shift past bit 63. */
  strict: boolean;
}

function literalValue(literal: string): bigint {
  const digits = /^(0x[0-9a-f]+|0b[01]+|0[0-7]*|[1-9]\d*)(?:ul{0,2}|l{1,2}u?)?$/.exec(literal)?.[1];
  if (digits === undefined) throw new InputError(`"${literal}" is not a C number; write hexadecimal with 0x`);
  const value = BigInt(/^0\d/.test(digits) ? `0o${digits}` : digits);
  if (value >> 64n) throw new InputError('a number is wider than 64 bits; shorten it');
  return value;
}

function compileBinary(node: jsep.BinaryExpression, dialect: Dialect): Expression {
  const operate = BINARY.get(node.operator);
  if (!operate) throw new InputError(`C has no operator ${node.operator}; remove it`);
  const [left, right] = [compile(node.left, dialect), compile(node.right, dialect)];
  if (dialect.strict && '/%'.includes(node.operator) && right({}) === 0n)
    throw new InputError('it divides by zero');
  if (dialect.strict && node.operator === '<<' && right({}) > 63n)
    throw new InputError('it shifts past bit 63');
  return (variables) => BigInt.asUintN(dialect.bits, operate(left(variables), right(variables)));
}

function compile(node: jsep.Expression, dialect: Dialect): Expression {
  const known = node as jsep.CoreExpression;
  if (known.type === 'BinaryExpression') return compileBinary(known, dialect);
  if (known.type === 'Identifier') {
    const { name } = known;
    if (dialect.variables.includes(name)) return (variables) => variables[name] ?? 0n;
    if (!name.startsWith('$'))
      throw new InputError(
        `"${name}" means nothing here; use ${['numbers', ...dialect.variables].join(', ')}`,
      );
    const value = literalValue(name.slice(1));
    return () => value;
  }
  if (known.type === 'ConditionalExpression') {
    const [test, yes, no] = [
      compile(known.test, dialect),
      compile(known.consequent, dialect),
      compile(known.alternate, dialect),
    ];
    return (variables) => (test(variables) ? yes : no)(variables);
  }
  const operate = known.type === 'UnaryExpression' && UNARY.get(known.operator);
  if (!operate)
    throw new InputError('it is not an integer expression; use numbers, brackets and C operators');
  const argument = compile(known.argument, dialect);
  return (variables) => BigInt.asUintN(dialect.bits, operate(argument(variables)));
}

/** Compiles an expression over unsigned 32-bit variables. As in C, a long number makes it 64 bits wide. */
export function parseExpression(source: string, variables: readonly string[]): Expression {
  if (source.length > MAX_LENGTH)
    throw new InputError(`it is longer than ${MAX_LENGTH} characters; shorten it`);
  const text = source.toLowerCase();
  let tree: jsep.Expression;
  try {
    // jsep knows neither hexadecimal nor 64 bits, so each number is disguised as an identifier with a leading $.
    tree = jsep(text.replaceAll('$', '#').replace(/\b\d\w*/g, '$$$&'));
  } catch (error) {
    throw new InputError(`it is not a C expression (${messageOf(error).replace(/ at character \d+/, '')})`);
  }
  const strict = variables.length === 0;
  return compile(tree, { variables, strict, bits: strict || /[\da-fu]l|0x[\da-f]{9}/.test(text) ? 64 : 32 });
}

export const parseConstant = (source: string): bigint => parseExpression(source, [])({});
