import { z } from 'zod';
import { settingsShape } from './shape/settings.js';

type JsonSchema = z.core.JSONSchema.BaseSchema;

const REFERENCE = { type: 'string', pattern: '\\$\\{' } as const;

/** The schema by which editors complete and check the file. The rules between keys are beyond it. */
export function configJsonSchema(): JsonSchema {
  const schema = z.toJSONSchema(settingsShape('.'), { io: 'input', target: 'draft-7' });
  return { title: 'Gatehouse config', ...lenient(schema) };
}

/** Allows what the loader allows: one value for a list, a reference for a choice, and nothing for a block. */
function lenient(schema: JsonSchema): JsonSchema {
  const { description, default: fallback, ...bare } = schema;
  const notes = { ...(description && { description }), ...(fallback !== undefined && { default: fallback }) };
  if (bare.type === 'array') {
    const item = lenient(bare.items as JsonSchema);
    const nothing = fallback === undefined ? [] : [{ type: 'null' } as const];
    return { ...notes, anyOf: [{ ...bare, items: item }, item, ...nothing] };
  }
  if (bare.enum) return { ...notes, anyOf: [bare, REFERENCE] };
  for (const key of ['anyOf', 'oneOf'] as const) {
    if (bare[key]) bare[key] = bare[key].map(lenient);
  }
  if (bare.properties) {
    const properties = Object.entries(bare.properties).map(([key, value]) => [key, lenient(value as JsonSchema)]);
    bare.properties = Object.fromEntries(properties);
  }
  if (typeof bare.additionalProperties === 'object') bare.additionalProperties = lenient(bare.additionalProperties);
  return bare.type === 'object' && fallback !== undefined
    ? { ...notes, anyOf: [bare, { type: 'null' }] }
    : { ...notes, ...bare };
}
