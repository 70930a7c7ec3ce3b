export const EXIT = { done: 0, failed: 1, cannotRun: 2, inconclusive: 3 } as const;

export interface OutputFlags {
  output: 'text' | 'json';
}

/** Prints `result` as JSON, or as the text that `render` makes of it. */
export function print<T>(flags: OutputFlags, result: T, render: (result: T) => string): void {
  const text = flags.output === 'json' ? JSON.stringify(result, null, 2) : printable(render(result));
  if (text !== '') process.stdout.write(`${text}\n`);
}

/** Prints a list as `print` does, making each entry only when the reader has taken the one before. */
export async function printJsonList<T>(items: readonly T[], toEntry: (item: T) => object): Promise<void> {
  const write = (text: string): Promise<boolean> =>
    new Promise((resolve) => process.stdout.write(text, (error) => resolve(!error)));
  for (const [index, item] of items.entries()) {
    const indented = JSON.stringify([toEntry(item)], null, 2).slice('['.length, -'\n]'.length);
    // The reader may have left.
    if (!(await write((index === 0 ? '[' : ',') + indented))) return;
  }
  await write(items.length === 0 ? '[]\n' : '\n]\n');
}

export const warn = (message: string): void => console.error(`quietnode: ${printable(message)}`);

/** Keeps text from users' files from steering the terminal. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, '\ufffd');
}

/** Lines up rows in columns. */
export function table(rows: readonly (readonly string[])[], indent = ''): string {
  const widths: number[] = [];
  for (const row of rows)
    row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, cell.length)));
  return rows
    .map((row) => (indent + row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ')).trimEnd())
    .join('\n');
}
