import { check, hasToJson, isPlainObject, isRecord } from '../support/checks.js';
import { parseFrozen } from './format.js';

/**
 * A copy of params as they will be read back. Throws for a part that would not then be sent as it would now.
 * @param asJson - They are sent as JSON, so an instance of a class becomes the same either way.
 */
export function copyParams(params: unknown, asJson: boolean): unknown {
  const ancestors = new Set<unknown>();
  const inspect = (value: unknown, path: string): void => {
    const expected = 'something that JSON stores as it is';
    if (!isRecord(value)) {
      const kept = value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
      return check(kept, path, `${expected}, not ${typeof value === 'number' ? value : typeof value}`);
    }
    check(!ancestors.has(value), path, `${expected}, not a cycle`);
    ancestors.add(value);
    const kind = Object.prototype.toString.call(value).slice('[object '.length, -1);
    if (asJson && hasToJson(value) && !ArrayBuffer.isView(value)) inspect(value.toJSON(), path);
    else if (Array.isArray(value)) for (const [index, part] of value.entries()) inspect(part, `${path}[${index}]`);
    else {
      check(
        kind === 'Object' && (asJson || isPlainObject(value)),
        path,
        `${expected}, not ${kind === 'Object' ? 'an instance of a class' : kind}`,
      );
      for (const [key, part] of Object.entries(value)) if (part !== undefined) inspect(part, `${path}.${key}`);
    }
    ancestors.delete(value);
  };
  if (params === undefined) return undefined;
  inspect(params, 'params');
  const copy: unknown = parseFrozen(JSON.stringify(params));
  check(isRecord(copy), 'params', 'an array or an object');
  return copy;
}
