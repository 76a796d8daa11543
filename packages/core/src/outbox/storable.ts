import { check, hasToJson, isPlain, isRecord } from '../support/checks.js';

/**
 * A copy of params as they will be read back. Throws for a part that would not then be sent as it would now.
 * @param asJson - They are sent as JSON, so an instance of a class becomes the same either way.
 */
export function storable(params: unknown, asJson: boolean): unknown {
  const ancestors = new Set<unknown>();
  const inspect = (value: unknown, path: string): void => {
    const expected = 'something that JSON stores as it is';
    if (!isRecord(value)) {
      const kept = value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
      return check(kept, path, `${expected}, not ${typeof value === 'number' ? value : typeof value}`);
    }
    if (asJson && hasToJson(value) && !ArrayBuffer.isView(value)) return inspect(value.toJSON(), path);
    const kind = Object.prototype.toString.call(value).slice('[object '.length, -1);
    const isObject = kind === 'Object' && (asJson || isPlain(value));
    check(
      isObject || kind === 'Array',
      path,
      `${expected}, not ${kind === 'Object' ? 'an instance of a class' : kind}`,
    );
    check(!ancestors.has(value), path, `${expected}, not a cycle`);
    ancestors.add(value);
    if (Array.isArray(value)) for (const [index, part] of value.entries()) inspect(part, `${path}[${index}]`);
    else for (const [key, part] of Object.entries(value)) if (part !== undefined) inspect(part, `${path}.${key}`);
    ancestors.delete(value);
  };
  if (params === undefined) return undefined;
  inspect(params, 'params');
  const copy: unknown = JSON.parse(JSON.stringify(params));
  check(isRecord(copy), 'params', 'an array or an object');
  return copy;
}
