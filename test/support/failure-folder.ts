import type { FailureFolder } from '../../node-agent/controllers/failure-folder.ts';

/** A folder in memory, which keeps its files in `files`. */
export const failureFolderOver = (files: Map<string, string>): FailureFolder => ({
  list: () => [...files.keys()],
  read: (name) => files.get(name)!,
  write: (name, text) => void files.set(name, text),
  remove: (name) => void files.delete(name),
});
