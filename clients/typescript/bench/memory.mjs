import { readFileSync } from 'node:fs';

/** Returns a process's peak resident size in bytes, on Linux only. `maxRSS` would count the process that started it too. */
export function peakMemory(id = process.pid) {
  if (process.platform !== 'linux') return 0;
  return 1024 * /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${id}/status`, 'utf8'))[1];
}
