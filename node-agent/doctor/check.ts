import type { Explanation } from '../../common/errors.ts';

export interface Check {
  name: string;
  status: 'ok' | 'warning' | 'failed';
  detail: string;
  remedy?: string;
}

export const ok = (name: string, detail: string): Check => ({ name, status: 'ok', detail });

export const warn = (name: string, detail: string, remedy: string): Check => ({
  name,
  status: 'warning',
  detail,
  remedy,
});

export const fail = (name: string, detail: string, remedy: string): Check => ({
  name,
  status: 'failed',
  detail,
  remedy,
});

export const explained = (name: string, status: Check['status'], { cause, remedy }: Explanation): Check => ({
  name,
  status,
  detail: cause,
  ...(remedy !== undefined && { remedy: `${remedy.charAt(0).toUpperCase()}${remedy.slice(1)}.` }),
});
