import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { configJsonSchema } from '../../src/config/json-schema.js';

function propertiesOf(schema) {
  if (typeof schema !== 'object' || schema === null) return [];
  return [...Object.entries(schema.properties ?? {}), ...Object.values(schema).flatMap(propertiesOf)];
}

test('the shipped schema is current (renew it with: npx vitest run test/config/schema.test.js -u)', async () => {
  await expect(`${JSON.stringify(configJsonSchema(), null, 2)}\n`).toMatchFileSnapshot(
    '../../config/gatehouse.schema.json',
  );
});

test('every key has a description, and stands in the reference', () => {
  const properties = propertiesOf(configJsonSchema());
  const reference = readFileSync('docs/config.md', 'utf8');
  expect(properties.length).toBeGreaterThan(80);
  expect(properties.filter(([, { description }]) => !description).map(([key]) => key)).toEqual([]);
  expect(properties.map(([key]) => key).filter((key) => !new RegExp(`[\`.]${key}[\`.]`).test(reference))).toEqual([]);
});
