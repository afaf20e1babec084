// Writes src/gen/sql.ts from the statements in ../sql, so that the package needs no file or loader at run time.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';

const folder = new URL('../../sql/', import.meta.url);
let output = '// Generated from clients/sql by scripts/embed-sql.mjs. Do not edit.\n';
for (const file of readdirSync(folder)
  .filter((name) => name.endsWith('.sql'))
  .sort()) {
  for (const section of readFileSync(new URL(file, folder), 'utf8')
    .split(/^-- name: /m)
    .slice(1)) {
    const [name, ...lines] = section.split('\n');
    const sql = lines.filter((line) => !/^\s*(--|$)/.test(line)).join('\n');
    output += `export const ${name}: string = ${JSON.stringify(sql.replace(/;$/, '').replace('{{rows}}', '\0'))};\n`;
  }
}
writeFileSync(new URL('../src/gen/sql.ts', import.meta.url), output);
