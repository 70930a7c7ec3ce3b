// Tests the text of a sysfs file.
import { type Condition, plainName } from '../knob.ts';

const withoutPadding = (words: string): string => words.replace(/(?<!\d)0+(?=\d)/g, '');

/** Each plan tries the same few patterns on every CPU. */
const compiled = new Map<string, RegExp>();

/** `*` matches any text, and `|` separates alternatives. Leading zeros are ignored, as drivers pad differently. */
export function matches(pattern: string, text: string): boolean {
  let expression = compiled.get(pattern);
  if (!expression) {
    const source = withoutPadding(pattern)
      .replace(/[^\w*| -]/g, '\\$&')
      .replace(/ *\| */g, '|')
      .replace(/\*+/g, '.*');
    compiled.set(pattern, (expression = new RegExp(`^(?:${source})$`)));
  }
  return expression.test(withoutPadding(text));
}

export function isMet({ operator, operand }: Condition, text: string): boolean {
  if (operator === '>') return Number.parseInt(text, 10) > Number(operand);
  if (operator === 'is') return plainName(text) === operand;
  return matches(operand, text) === (operator === '=');
}
