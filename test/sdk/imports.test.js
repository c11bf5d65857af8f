import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

const FOLDER = new URL('../../src/sdk/', import.meta.url);

test('the helpers load jose, and none of the server', () => {
  const source = readdirSync(FOLDER).map((name) => readFileSync(new URL(name, FOLDER), 'utf8'));
  const imports = [...source.join('').matchAll(/\b(?:from|import)[ (]'([^']+)'/g)].map(([, name]) => name);
  expect(new Set(imports.filter((name) => !/^(node:|\.\/[\w-]+\.js$)/.test(name)))).toEqual(new Set(['jose']));
});
