// Joins the command and its libraries into a few files. Node takes half a second longer to load them as 700.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'rolldown';

function noticeOf(folder) {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice|copying)/i.test(file));
  const texts = files.map((file) => readFileSync(join(folder, file), 'utf8').trim());
  return [`== ${name}@${version} (${license})`, ...texts].join('\n\n');
}

/** Names each library in the bundle, with its version and licence. */
const libraries = {
  name: 'libraries',
  generateBundle(_options, bundle) {
    const modules = Object.values(bundle).flatMap(({ moduleIds }) => moduleIds ?? []);
    const folders = new Set(
      modules.flatMap((id) => /^[^\0]*node_modules[\\/](?:@[^\\/]+[\\/])?[^\\/]+/.exec(id) ?? []),
    );
    const notices = new Set([...folders].map(noticeOf).sort());
    this.emitFile({ type: 'asset', fileName: 'LIBRARIES.txt', source: `${[...notices].join('\n\n\n')}\n` });
  },
};

await build({
  input: { gatehouse: 'dist/cli/main.js' },
  platform: 'node',
  // Native modules stay where npm puts them.
  external: ['libsql', 'kerberos', 'pg-native'],
  checks: { eval: false, ineffectiveDynamicImport: false },
  plugins: [libraries],
  output: {
    dir: 'dist/bin',
    cleanDir: true,
    // An `import` of node:http also loads all of fetch, and a `require` doesn't.
    format: 'cjs',
    strict: true,
    entryFileNames: '[name].cjs',
    chunkFileNames: '[name]-[hash].cjs',
    // oidc-provider tells its models apart by the names of their classes.
    keepNames: true,
    comments: false,
  },
});
