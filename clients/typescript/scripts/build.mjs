// Compiles src into dist, from scratch, so that a file which has gone is not packed.
import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const root = new URL('..', import.meta.url);
rmSync(new URL('dist', root), { recursive: true, force: true });
execFileSync(process.execPath, [createRequire(root).resolve('typescript/bin/tsc')], { cwd: root, stdio: 'inherit' });
// The tests build again if a source is newer than this.
writeFileSync(new URL('dist/built', root), '');
